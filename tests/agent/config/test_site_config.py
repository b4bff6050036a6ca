import codecs
from importlib.resources import files
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from agent.base.errors import UserError
from agent.config.site import bind_site
from agent.config.source import parse

ROOT = Path(__file__).parents[3]
GOOD = (files("agent.demo") / "sites" / "bridge.toml").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("baud = 115200", "buad = 115200", "ports.gauges.buad: unknown key; did you mean 'baud'?"),
        ("baud = 115200", 'baud = "fast"', "expected a whole number, found 'fast'"),
        ("baud = 115200", "baud = true", "expected a whole number"),
        ("address = 2", "address = 999", "devices.gauge2.address: must be from"),
        ("address = 2", "address = 1", "'gauge1' on the same port has this address too"),
        ('port = "weather"', 'port = "wether"', "no port 'wether'; did you mean 'weather'?"),
        ('driver = "sdi12"', 'driver = "sdi-12"', "did you mean 'sdi12'?"),
        ('every = "10s"', "every = 10", "not a duration"),
        ('value = "stress2"', 'value = "stres2"', "did you mean 'stress2'?"),
        ('"gauge2.frequency"', '"gauge2.freq"', "did you mean 'gauge2.frequency'?"),
        ('temperature = "deck2"', 'temperature = "dek2"', "calibration[1].temperature: there is"),
        ("warning_high = 110", "warning_high = nan", "expected a finite number"),
        ("critical_high = 140", "critical_high = 100", "must be above warning_high"),
        ("[alarms.overload]", "[alarm.overload]", "did you mean 'alarms'?"),
        ("[monitors.support]", '[monitors."a/b"]', "a name is 1 to 64 letters"),
        ("resistance_sd = 29.1", "resistence_sd = 29.1", "did you mean 'resistance_sd'?"),
        ('device = "gauge1"', 'device = "gauge9"', "sim.events[1].device: there is no device"),
    ],
)
def test_a_mistake_is_refused_with_its_line_and_cause(cli, tmp_path, old, new, message):
    path = tmp_path / "site.toml"
    path.write_text(GOOD.replace(old, new), encoding="utf-8")
    result = cli("check", "-c", path)
    line = GOOD[: GOOD.index(old)].count("\n") + 1
    assert result.status == 2
    assert f"site.toml:{line}: " in result.err and message in result.err


def test_calibrations_in_a_circle_are_refused():
    text = GOOD.replace('temperature = "deck1", zero', 'temperature = "stress1", zero')
    with pytest.raises(UserError, match="stress1 -> stress1"):
        bind_site(parse("c.toml", text))


@pytest.mark.parametrize("mark", [codecs.BOM_UTF8, codecs.BOM_UTF16_LE])
def test_a_file_saved_on_windows_reads_the_same(cli, tmp_path, mark):
    text = GOOD[: GOOD.index("# Only")].replace("\n", "\r\n")
    encoding = "utf-8" if mark == codecs.BOM_UTF8 else "utf-16-le"
    (tmp_path / "c.toml").write_bytes(mark + text.encode(encoding))
    assert "channels: 5" in cli("check", "-c", tmp_path / "c.toml").out


@pytest.mark.parametrize("kind", ["bridge", "dam"])
def test_init_writes_a_valid_site_and_overwrites_nothing(cli, tmp_path, monkeypatch, kind):
    monkeypatch.chdir(tmp_path)
    assert cli("init", kind).status == cli("check").status == 0
    assert "exists already" in cli("init").err


def test_the_checkouts_configuration_is_the_one_that_init_writes():
    assert (ROOT / "config.toml").read_text(encoding="utf-8") == GOOD


def places(table):
    for key, value in table.items() if isinstance(table, dict) else enumerate(table):
        yield table, key
        if isinstance(value, dict | list):
            yield from places(value)


LEAVES = st.booleans() | st.integers() | st.floats() | st.text(max_size=8) | st.dates()
VALUES = st.recursive(LEAVES, lambda s: st.lists(s) | st.dictionaries(st.text(max_size=3), s))


@given(st.integers(0, 10**6), VALUES)
def test_any_value_anywhere_is_taken_or_refused_in_words(choice, value):
    source = parse("c.toml", GOOD)
    found = list(places(source.table))
    table, key = found[choice % len(found)]
    table[key] = value
    try:
        assert bind_site(source).station.name
    except UserError as error:
        assert str(error).startswith("c.toml")
