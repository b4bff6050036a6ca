import json
import math
import os
import shutil
import subprocess
import time
from contextlib import closing
from datetime import UTC, datetime
from functools import reduce
from operator import xor
from random import Random

import pytest

from drivers.device import BadReply, NoReply
from drivers.nmea import drifters, sounder
from drivers.nmea.gps_time import ROLLOVER_S, unroll
from drivers.port import Port, PortSettings
from drivers.settings import SettingError
from sim.devices.drifters import Losses, RadioDevice
from sim.devices.sounder import SounderDevice

NAN = math.nan
NOTHING = pytest.approx((NAN,) * 4, nan_ok=True)
T0 = datetime(2027, 3, 1, 23, 59, 50, tzinfo=UTC).timestamp()  # midnight is near


@pytest.fixture
def bench(bench, monkeypatch):
    bench.time = lambda: 0.0  # a wall clock that was never set
    for module in ("nmea.sounder", "nmea.drifters"):
        monkeypatch.setattr(f"drivers.{module}.time", bench)
    return bench


def summed(text):
    return f"{text}*{reduce(xor, text.encode()):02X}"


def line(body, head=""):
    return f"{head}${summed(body)}\r\n".encode()


def rmc(t, head="", status="A", mode="A", place="4807.5,N,01130.0,E", knots="1.0"):
    clock, day = time.strftime("%H%M%S %d%m%y", time.gmtime(t)).split()
    return line(f"GPRMC,{clock},{status},{place},{knots},,{day},,,{mode}", head)


def gga(t, quality=1, hdop=1.0):
    clock = time.strftime("%H%M%S", time.gmtime(t))
    return line(f"GPGGA,{clock},4807.5,N,01130.0,E,{quality},08,{hdop},5,M,47,M,,")


FIX = (48.125, 11.5, 1852 / 3600)


class Station:
    """A drifter driver after its first poll."""

    def __init__(self, bench, *names):
        self.bench, self.port = bench, bench.port()
        self.driver = drifters.Driver(drifters.Settings(names or ("a",)))
        self.poll()

    def hear(self, *lines, after_s=0.0):
        self.bench.now += after_s
        self.driver.hear(b"".join(lines))

    def poll(self, *lines, after_s=0.0):
        self.hear(*lines, after_s=after_s)
        return self.driver.read(self.port)

    def clock_error_s(self, true_s):
        return (known := self.driver.true_time()) and known[0] - true_s


def gpsdecode(path):
    if not shutil.which("gpsdecode"):
        pytest.skip("gpsdecode is not installed")
    out = subprocess.run(["gpsdecode"], input=path.read_bytes(), capture_output=True, check=True)
    return [json.loads(row) for row in out.stdout.splitlines() if b'"TPV"' in row]


@pytest.mark.parametrize(
    ("data", "depth_m"),
    [
        (b"$SDDBT,7.8,f,2.4,M,1.3,F*0D\r\n", 2.4),  # published
        (b"$INDPT,2.3,0.0*46\r\n", 2.3),  # published
        (line("SDDPT,2.3,-0.5,100"), 2.3),
        (line("IIDBT,10.0,f,,M,,F"), 3.048),
        (line("SDDBT,,f,,M,2,F"), 3.6576),
        *((line(f"SDDPT,{text},0.5"), NAN) for text in ("", "0.0", "-1", "inf", "1e9", "x")),
        (line("SDDBT,,f,,M,,F"), NAN),
    ],
)
def test_soundings(bench, data, depth_m):
    bench.arrive(0.5, b"1.3,F*0D\r\n" + data)
    values = sounder.Driver(sounder.Settings()).read(bench.port())
    assert values == pytest.approx((depth_m,), nan_ok=True)


@pytest.mark.parametrize("last", [b"$SDDPT,2", b"$SDDBT,7.8,f,2", b"$INDPT,2.8,0.0*46"])
def test_with_checksums_optional_no_cut_or_wrong_sentence_passes(bench, last):
    bench.arrive(0.5, b"$SDDPT,23.5,0.0\r\n" + last + b"\r\n")
    assert sounder.Driver(sounder.Settings(checksum=False)).read(bench.port()) == (23.5,)


@pytest.mark.parametrize("checksum", [True, False])
def test_drifters_without_checksums_are_heard_only_if_asked_for(bench, checksum):
    settings = drifters.Settings(("a",), checksum=False)
    radio = RadioDevice(settings, 1, lambda: (T0, {"a": FIX}), 1, Losses(0, 0, 0, 0, 0))
    bench.arrive(0.1, data := radio.talk().data)
    values = drifters.Driver(settings._replace(checksum=checksum)).read(bench.port())
    assert b"*" not in data
    if checksum:
        assert values == NOTHING and "`checksum = false`" in values.warning
    else:
        assert values[:3] == pytest.approx(FIX)


def test_a_sounding_is_given_at_once_but_not_twice_nor_when_old(bench):
    driver, port = sounder.Driver(sounder.Settings()), bench.port()
    driver.hear(line("SDDPT,1.0,") + line("SDDPT,2.0,"))
    before = bench.now
    assert driver.read(port) == (2.0,) and bench.now - before < 1e-6
    with pytest.raises(NoReply, match="power"):
        driver.read(port)
    driver.hear(line("SDDPT,3.0,"))
    bench.now += 60
    with pytest.raises(NoReply):
        driver.read(port)


@pytest.mark.parametrize(
    ("data", "words"),
    [
        (b"$SDDPT,2.3,0.0\r\n", "switch checksums on"),
        (b"$INDPT,2.8,0.0*46\r\n", "garbled"),
        (b"\xf8\x80" * 20, "baud"),
        (b"7" * 100_000, "garbled"),
        (line("SDMTW,11.5,C"), "DBT or DPT"),
    ],
    ids=range(5),
)
def test_a_sounder_that_is_not_understood_says_why(bench, data, words):
    bench.arrive(0.1, data)
    with pytest.raises(BadReply, match=words):
        sounder.Driver(sounder.Settings()).read(bench.port())


def test_the_real_sounder_log_whole_and_byte_by_byte(bench, shared):
    path = shared / "formats" / "sounder.log"
    data, driver, port = path.read_bytes(), sounder.Driver(sounder.Settings()), bench.port()
    expected = [float(row.split(b",")[3]) for row in data.splitlines() if row[:6] == b"$SDDBT"]
    whole = [sounder.depth_m(each) for each in sounder.Decoder(sounder.KINDS).feed(data)]
    polled = []
    for index in range(len(data)):
        bench._coming.append((bench.now + 0.001, data[index : index + 1]))
        if data[index] == 10 and data[data.rfind(b"\n", 0, index) + 1 :].startswith(b"$SDDBT"):
            polled += driver.read(port)
    assert len(expected) == 122 and whole == polled == expected
    peer = [report["depth"] for report in gpsdecode(path) if "depth" in report]
    assert len(peer) >= 120 and peer == expected[-len(peer) :]


@pytest.mark.parametrize(
    ("name", "sentences", "count"),
    [("nmea-rtk.log", 2, 122), ("ublox-zed-f9p-nmea.log", 3, 29), ("sounder.log", 1, 122)],
)
def test_real_logs_agree_with_gpsdecode_whole_and_byte_by_byte(
    bench, shared, name, sentences, count
):
    path = shared / "formats" / name
    whole, bytewise, ours, seen = Station(bench), Station(bench), [], 0
    for row in path.read_bytes().splitlines(keepends=True):
        whole.hear(row)
        for index in range(len(row)):
            bytewise.driver.hear(row[index : index + 1])
        if row[3:6] in (b"RMC", b"GGA", b"GLL") and (seen := seen + 1) % sentences == 0:
            ours.append(whole.poll()[:3])
            assert bytewise.poll()[:3] == pytest.approx(ours[-1], abs=0, nan_ok=True)
    # gpsdecode spends the first fixes on learning which sentence ends one.
    peer = [report for report in gpsdecode(path) if "lat" in report]
    assert len(ours) == count and len(peer) >= count - 2
    if name == "sounder.log":
        ours.pop()  # it reports a position with the next depth, and none follows the last
    for (lat, lon, speed), report in zip(ours[-len(peer) :], peer, strict=True):
        assert (lat, lon) == pytest.approx((report["lat"], report["lon"]), abs=1e-9)
        assert speed == pytest.approx(report.get("speed", NAN), abs=0.00051, nan_ok=True)


def test_published_sentences(bench):
    station = Station(bench, "drifter07", "b")
    tag = b"\\s:drifter07,c:1484007031*4D\\"
    first = b"$GNRMC,001031.00,A,4404.13993,N,12118.86023,W,0.146,,100117,,,A*7B\r\n"
    assert station.poll(tag + first)[:4] == pytest.approx(
        (44.068999, -121.314337, 0.0751, 0), abs=1e-5
    )
    second = b"$GNGGA,001043.00,4404.14036,N,12118.85961,W,1,12,0.98,1113.0,M,-21.3,M*47\r\n"
    speed = b"$GPVTG,220.86,T,,M,2.550,N,4.724,K,A*34\r\n"
    assert station.poll(tag + second, tag + speed)[2] == pytest.approx(1.3118, abs=1e-4)


@pytest.mark.parametrize("head", ["b", "b,", "b: ", "b>", f"\\{summed('c:1,s:b')}\\"])
def test_drifters_are_told_apart_and_each_fix_is_given_once(bench, head):
    station = Station(bench, "a", "b")
    station.hear(rmc(T0, head))
    values = station.poll(after_s=4)
    assert values[:4] == NOTHING and values[4:] == pytest.approx((*FIX, 4))
    assert station.poll(rmc(T0, head), rmc(T0 - 1, head))[4:] == NOTHING


@pytest.mark.parametrize(
    "data",
    [
        rmc(T0, status="V"),
        *(rmc(T0, mode=mode) for mode in "NEMS"),
        *(gga(T0, quality) for quality in (0, 6, 7, 8, "")),
        gga(T0, hdop=9.9) + rmc(T0),
        rmc(T0) + gga(T0, hdop=9.9),
        *(
            rmc(T0, place=place)
            for place in (",,,", "0000.0,N,00000.0,E", "9107.5,N,01130.0,E", "4807.5,,01130.0,E")
        ),
        rmc(T0).replace(b"4807", b"4808"),
        rmc(T0)[:-5] + b"\r\n",
        rmc(T0, "\\s:a*00\\"),
        rmc(T0, "other,"),
    ],
)
def test_bad_fixes_are_left_out_and_harm_no_later_one(bench, data):
    station = Station(bench)
    assert station.poll(data) == NOTHING
    assert station.poll(rmc(T0 + 1), after_s=1) == pytest.approx((*FIX, 0))


def test_sentences_of_one_fix_are_joined_even_if_the_poll_parts_them(bench):
    station = Station(bench)
    station.hear(gga(T0), rmc(T0))
    assert station.poll(gga(T0 + 1), after_s=1) == pytest.approx((*FIX, 1))
    assert math.isnan(station.poll(gga(T0 + 20), after_s=19)[2])  # over midnight, with no date
    assert station.poll(gga(T0 + 21), line("GPVTG,10,12,1.0,1.85"))[2] == FIX[2]
    assert station.poll(gga(T0 - 7200), after_s=79200)[:2] == FIX[:2]  # the next day's release


def test_a_delayed_fix_has_its_true_age_whatever_one_wrong_fix_says(bench):
    station = Station(bench, "a", "b", "c")
    for second in range(20):
        station.hear(rmc(T0 + second - ROLLOVER_S, "a,"), after_s=1)
    values = station.poll(rmc(T0 + 900, "c,"), rmc(T0 + 7, "b,"))
    assert values[3::4] == (0, 12, 0)


def test_a_fix_from_the_future_silences_a_drifter_only_briefly(bench):
    station = Station(bench)
    station.poll(rmc(T0 + 9e6, status="V"), rmc(T0 - 1))
    assert station.poll(rmc(T0), after_s=1) == pytest.approx((*FIX, 0))
    station.poll(rmc(T0 + 9e6))
    ages = [station.poll(rmc(T0 + second), after_s=1)[3] for second in range(1, 8)]
    assert ages == pytest.approx([NAN] * 4 + [0] * 3, nan_ok=True)


def test_silence_and_a_little_noise_are_no_fault_and_take_no_time(bench):
    station = Station(bench)
    for noise in (b"", b"\xfe\x93\n" * 50, b"RSSI -120\r\n" * 500):
        before = bench.now + 600
        values = station.poll(noise, after_s=600)
        assert values == NOTHING and type(values) is tuple and bench.now - before < 1e-6


@pytest.mark.parametrize(
    ("data", "words"),
    [(rmc(T0, "c,"), "'c'"), (rmc(T0), "no id"), (b"\xf8\x80\n" * 99, "baud")],
    ids=range(3),
)
def test_steady_talk_of_no_use_is_a_fault(bench, data, words):
    station = Station(bench, "a", "b")
    assert words in station.poll(data, after_s=10).warning
    assert type(station.poll(data, rmc(T0, "a,"), after_s=10)) is tuple


def test_the_first_poll_listens(bench):
    bench.arrive(0.7, rmc(T0))
    assert drifters.Driver(drifters.Settings(("a",))).read(bench.port()) == (*FIX, 0)


@pytest.mark.parametrize("names", [(), ("a", "a"), ("a b",), ("é",), tuple(map(str, range(33)))])
def test_bad_ids_are_refused(names):
    with pytest.raises(SettingError):
        drifters.Settings(names).check()


@pytest.mark.parametrize("rolled", [0, 1])
@pytest.mark.parametrize("wrong_s", [-40, 40, 86400 * 400])
@pytest.mark.parametrize("wrong_at", [0, 3, 9])
def test_one_wrong_fix_does_not_change_the_time(bench, rolled, wrong_s, wrong_at):
    station, errors = Station(bench), []
    for second in range(16):
        t = T0 + second + wrong_s * (second == wrong_at)
        station.hear(gga(t), rmc(t - rolled * ROLLOVER_S), after_s=1)
        errors.append(station.clock_error_s(T0 + second))
    assert errors[:4] == [None] * 4 and errors[-1] == pytest.approx(0, abs=0.01)
    assert all(abs(error_s or 0) < 0.01 for error_s in errors)


@pytest.mark.parametrize(("step_s", "every_s"), [(0, 1), (1, 0), (1, 0.1), (10, 0.001)])
def test_repeats_a_backlog_or_a_fast_clock_do_not_give_the_time(bench, step_s, every_s):
    station = Station(bench)
    for index in range(60):
        station.hear(rmc(T0 + index * step_s), after_s=every_s)
        assert station.driver.true_time() is None


def test_rollover_is_undone_whatever_the_wall_clock_says():
    for wall_s in (0, T0, T0 + 2.2e9):
        assert unroll(T0 - ROLLOVER_S, wall_s) == unroll(T0, wall_s) == T0
    assert unroll(T0, T0 + ROLLOVER_S + 86400) == T0 + ROLLOVER_S


def test_damaged_bytes_never_raise_and_the_next_line_is_read(bench):
    station, random = Station(bench), Random(1)
    for second in range(300):
        body = list(random.choice([rmc(T0), gga(T0)])[1:-5].decode())
        for _ in range(3):
            body[random.randrange(5, len(body))] = random.choice([*",.-9N", "", "9" * 30])
        station.poll(line("".join(body)), random.randbytes(random.randrange(600)), b"\n")
        station.driver.true_time()
        station.poll(rmc(T0 + second))
    assert [station.poll(rmc(T0 + 400 + second))[0] for second in range(6)][-1] == FIX[0]


def afloat(t, index):
    return -33.9 + (t - T0) * 1e-6, -70.6 - index * 1e-3, 0.5 + index


@pytest.mark.parametrize("names", [("a",), ("a", "b", "c")])
def test_the_simulated_radio_on_a_fast_clock_gives_only_the_truth(adapter, names):
    settings, t, heard = drifters.Settings(names), T0, []
    radio = RadioDevice(
        settings, 0.01, lambda: (t, {n: afloat(t, i) for i, n in enumerate(names)}), 1
    )
    driver = drifters.Driver(settings)
    with closing(Port(PortSettings(adapter.url, timeout=0.01))) as port:
        driver.read(port)
        for _ in range(300):
            t += 10
            os.write(adapter.near, radio.talk().data)
            assert radio.talk().data == b""
            values = driver.read(port)
            for index in range(len(names)):
                lat, lon, speed, age_s = values[4 * index : 4 * index + 4]
                heard.append(math.isfinite(age_s))
                if heard[-1]:
                    true = afloat(t - age_s, index)
                    assert (lat, lon) == pytest.approx(true[:2], abs=3e-6)
                    assert math.isnan(speed) or speed == pytest.approx(true[2], abs=0.001)
    assert 0.6 < sum(heard) / len(heard) < 0.85 and driver.true_time() is None


def test_the_simulated_radio_falls_silent_in_bursts():
    times = iter(range(4000))
    losses = Losses(lost=0, late=0, silent=0.3, burst_s=10)
    radio = RadioDevice(drifters.Settings(("a",)), 1, lambda: (next(times), {"a": FIX}), 1, losses)
    said = "".join("x" if radio.talk().data else " " for _ in range(4000))
    assert said.count(" ") / 4000 == pytest.approx(0.3, abs=0.07)
    assert said.count(" ") / len(said.split()) == pytest.approx(10, rel=0.25)


@pytest.mark.parametrize("depth_m", [3.456, NAN])
def test_the_simulated_sounder_is_read(bench, depth_m):
    bench.arrive(0.1, SounderDevice(sounder.Settings(), 1, lambda: [depth_m]).talk().data)
    values = sounder.Driver(sounder.Settings()).read(bench.port())
    assert values == pytest.approx((depth_m,), abs=0.005, nan_ok=True)
