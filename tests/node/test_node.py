"""deploy/micropython on the real interpreter, in a 128 KiB heap."""

import csv
import math
import shutil
import subprocess
import sys

import pytest

from agent.filters import state
from drivers.device import Refused
from drivers.modbus.client import Client
from tests.node import rig
from tests.node.precision import NODE, ROOT

pytestmark = pytest.mark.skipif(
    not rig.MICROPYTHON, reason="no MicroPython interpreter is published for this machine"
)
HOUR_S, LEARNED = 3600, 400
ROWS = rig.readings(3, HOUR_S, LEARNED + 100)


def change_settings(folder, old, new):
    path = folder / "settings.py"
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new))


@pytest.fixture
def new(tmp_path):
    rig.copy_files(tmp_path)
    change_settings(tmp_path, "EVERY_S = 600", "EVERY_S = 3600")
    return tmp_path


@pytest.fixture(scope="module")
def learned_state(tmp_path_factory):
    folder = tmp_path_factory.mktemp("learned")
    watch, save = rig.on_cpython(folder)
    for row in ROWS[:LEARNED]:
        watch.step(HOUR_S, *row)
    rig.make_old(watch)
    save()
    return folder


@pytest.fixture
def old(new, learned_state):
    shutil.copytree(learned_state, new, dirs_exist_ok=True)
    return new


def flat(item):
    if isinstance(item, int | float):
        return [item]
    return [x for part in (item.values() if isinstance(item, dict) else item) for x in flat(part)]


def test_mpremote_installs_the_very_same_files_and_they_run(tmp_path):
    with rig.terminal() as (device, path):
        streams = {"stdin": device, "stdout": device, "stderr": device}
        with subprocess.Popen([rig.MICROPYTHON, "-X", rig.HEAP], cwd=tmp_path, **streams) as board:
            # `resume` leaves out the soft reset, at which a PC's MicroPython would exit.
            command = [sys.executable, "-m", "mpremote", "connect", path, "resume", "mip"]
            command += ["install", "--target", ".", "deploy/micropython/package.json"]
            try:
                subprocess.run(command, cwd=ROOT, check=True, timeout=120)
            finally:
                board.kill()
    for name in ("dlm", "tracker", "onsets"):
        source = f"agent/filters/{name}.py"
        assert (tmp_path / source).read_bytes() == (ROOT / source).read_bytes()
    with rig.powered(tmp_path) as pico:
        now = pico.measure([(-1234.5, -7.25)])
    assert (now.strain, now.temperature) == pytest.approx((-1234.5, -7.25), abs=0.001)
    assert math.isnan(now.forecast) and (now.readings, now.watching, now.fault) == (1, 0, 0)


def test_it_gives_cpythons_results_through_learning_a_reset_and_damage(new):
    watch, _ = rig.on_cpython(new)
    damaged = [(y + 43_000 * rig.MICROSTRAIN_A_COUNT, celsius) for y, celsius in ROWS[200:230]]
    for batches in ([ROWS[:5], ROWS[5:100], ROWS[100:180]], [ROWS[180:200], damaged]):
        watch.resume()
        with rig.powered(new) as pico:
            for rows in batches:
                now, made = pico.measure(rows), [watch.step(HOUR_S, *row) for row in rows][-1]
                assert (now.forecast, now.sd) == pytest.approx(made, rel=2e-7)
                assert now.shift == (rows is damaged) and not now.fault
    assert now.watching and now.departure == pytest.approx(40, abs=5)
    in_flash = flat(state.save(rig.on_cpython(new)[0]))
    assert in_flash == pytest.approx(flat(state.save(watch)), rel=1e-8, abs=1e-8)


def test_damage_during_an_outage_reaches_the_station_and_stays_until_accepted(old, cli):
    later = [(y + 60, celsius) for y, celsius in ROWS[LEARNED + 31 :]]
    with rig.powered(old) as pico:
        assert pico.measure(later[:6]).shift
    with rig.powered(old) as pico:
        now = pico.measure(later[6:8])
        assert now.shift and now.departure == pytest.approx(60, abs=12)
        pico.port.close()
        config = old / "station.toml"
        text = (NODE / "station.toml").read_text().replace('"/dev/ttyUSB0"', f'"{pico.path}"')
        config.write_text(text.replace("[devices.node]", 'timeout = "10s"\n[devices.node]'))
        station = [sys.executable, "-m", "agent", "run", "--for", "1s", "-c", config]
        subprocess.run(station, cwd=ROOT, check=True)
        alarms = cli("alarms", "-c", config).out
        assert "node_shift" in alarms and "node_drift" not in alarms and "node_fault" not in alarms
        exported = next(csv.DictReader(cli("export", "-c", config).out.splitlines()))
        assert float(exported["strain"]) == pytest.approx(later[7][0], abs=0.001)
        Client(pico.port, 1).write_words(100, [1], 6)
        assert not pico.measure([]).shift
    with rig.powered(old) as pico:
        now = pico.measure(later[8:30])
        assert now.watching and not now.shift and abs(now.forecast - now.strain) < 4 * now.sd
        with pytest.raises(Refused, match="exception 3"):
            Client(pico.port, 1).write_words(100, [3], 6)
        Client(pico.port, 1).write_words(100, [2], 6)
        now = pico.measure(later[30:32])
        assert (now.watching, now.readings, now.fault) == (0, 2, 0)


def test_the_oldest_node_fits_the_heap_and_passes_over_failed_sensors(old):
    with rig.powered(old) as pico:
        before = pico.measure(ROWS[LEARNED : LEARNED + 30])
        for y, celsius in ((math.nan, 20.0), (rig.MICROSTRAIN_A_COUNT * (2**23 - 1), 20.0)):
            assert math.isnan(pico.measure([(y, celsius)]).strain)
        for celsius in (math.nan, 85.0):
            now = pico.measure([(50.0, celsius)])
            assert math.isnan(now.temperature) and now.strain == pytest.approx(50, abs=0.001)
        assert now.readings == before.readings
        now = pico.measure(ROWS[LEARNED + 34 : LEARNED + 45])
        assert now.readings > before.readings and not (now.shift or now.drift or now.fault)


def test_a_power_cut_at_any_flash_operation_leaves_the_old_state_or_the_new(learned_state):
    outcomes = rig.on_littlefs(learned_state, "cuts")
    assert set(outcomes) == {0, 1} and len(outcomes) > 15


def test_a_spoiled_file_falls_back_to_the_other_and_a_lost_model_is_reported(old):
    def spoil(name):
        data = bytearray((old / name).read_bytes())
        data[len(data) // 2] ^= 1
        (old / name).write_bytes(data)

    with rig.powered(old) as pico:
        first = pico.measure(ROWS[LEARNED : LEARNED + 1])
    spoil("state0.bin")
    with rig.powered(old) as pico:
        again = pico.measure(ROWS[LEARNED : LEARNED + 1])
        assert again == first
        (old / "state1.bin").unlink()
        (old / "state1.bin").mkdir()
        assert pico.measure(ROWS[LEARNED + 1 : LEARNED + 3]).fault == 1
    change_settings(old, "= 2000.0", "= 1000")
    with rig.powered(old) as pico:
        now = pico.measure(ROWS[:1])
    assert (now.watching, now.readings, now.fault) == (0, 1, 3)


def test_it_goes_on_from_the_flash_of_release_0_1_0(tmp_path):
    """That node took 1,400 of these readings, then 42 with 80 µε of damage."""
    rig.copy_files(tmp_path)
    shutil.copytree(ROOT / "tests/data/release-0.1.0/node", tmp_path, dirs_exist_ok=True)
    later = [(y + 80, celsius) for y, celsius in rig.readings(1, 600, 1500)[1442:1454]]
    with rig.powered(tmp_path) as pico:
        now = pico.measure(later)
    assert (now.watching, now.shift, now.drift, now.fault) == (1, 1, 0, 0)
    assert now.departure == pytest.approx(80, abs=8) and 1429 < now.readings <= 1429 + len(later)


def test_the_state_is_saved_once_an_hour(new):
    change_settings(new, "EVERY_S = 3600", "EVERY_S = 600")
    with rig.powered(new) as pico:
        pico.measure(ROWS[:17])
    assert rig.on_cpython(new)[0].time_s == 2 * HOUR_S


def test_a_wild_first_reading_is_not_learned(new):
    with rig.powered(new) as pico:
        now = pico.measure([(5000.0, ROWS[0][1]), *ROWS[1:50]])
    assert now.sd < 5 and not now.fault


def test_a_bad_setting_is_named(new):
    change_settings(new, "ADDRESS = 1", "ADDRESS = '1'")
    with rig.powered(new) as pico:
        assert "ADDRESS must be a whole number, 1 to 247" in pico.process.stdout.read()
