"""Which hardware clocks the station trusts, against a stand-in for /sys/class/rtc."""

import time

import pytest

from agent.station import host


@pytest.mark.parametrize(
    ("clocks", "source"),
    [
        (["right"], "rtc"),
        (["0", "right"], "rtc"),
        (["right", "0"], "rtc"),
        ([None, "garbled", "right"], "rtc"),
        (["0", None], ""),
        ([], ""),
    ],
)
def test_any_hardware_clock_that_agrees_is_trusted(tmp_path, monkeypatch, clocks, source):
    monkeypatch.setattr(host, "HARDWARE_CLOCKS", str(tmp_path / "rtc"))
    monkeypatch.setattr(host, "_synchronised", lambda: False)
    for number, text in enumerate(clocks):
        (folder := tmp_path / "rtc" / f"rtc{number}").mkdir(parents=True)
        if text:
            (folder / "since_epoch").write_text(text.replace("right", f"{time.time():.0f}\n"))
    assert host.HostClocks("auto").time_source() == source
