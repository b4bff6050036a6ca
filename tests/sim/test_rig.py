"""The real drivers, and mbpoll, against the rig on pseudo-terminals."""

import os
import re
import select
import shutil
import signal
import socket
import subprocess
import sys
import tty
from contextlib import ExitStack, closing

import pytest

from agent.channels.calibration import Thermistor, VibratingWire
from agent.config.site import load_site
from agent.demo.rig import make_rig
from drivers.bus import sweep
from drivers.device import BadReply, DeviceError, NoReply, PortDown
from drivers.port import Port
from sim.bridge import Bridge
from sim.plug import PlugError

START, HOUR = 1_780_000_000.0, 3600
# The simulated instruments keep pace with this short timeout. Where a test expects an answer,
# the logger's side waits much longer, in case the machine is busy.
SITE = """
[ports]
bus = { url = "ports/bus", baud = 115200, parity = "even", timeout = "20ms" }
weather = { url = "ports/weather", timeout = "20ms", echo = true }
asked = { url = "ports/asked", timeout = "20ms" }
talking = { url = "ports/talking", timeout = "20ms" }
[devices]
g1 = { driver = "modbus", port = "bus", address = 1, preset = "vibrating-wire", wait = "0s" }
g2 = { driver = "modbus", port = "bus", address = 2, preset = "vibrating-wire", wait = "0s" }
air = { driver = "sdi12", port = "weather", address = "0", fields = ["temperature", "humidity"] }
mast = { driver = "sdi12", port = "weather", address = "a", fields = "wind", command = "C1" }
foil = { driver = "line", port = "asked", request = "?\\r", fields = "strain", format = "S={}" }
deck = { driver = "line", port = "talking", fields = "deck" }
[devices.box]
driver = "modbus"
port = "bus"
address = 3
registers.temperature = { address = 4, type = "int16", table = "input", scale = 0.01 }
"""


def write(tmp_path, more=""):
    (tmp_path / "site.toml").write_text(SITE + more)
    return str(tmp_path / "site.toml")


def event(kind, where, more=""):
    return f'[[sim.events]]\nkind = "{kind}"\n{where}\nat = "1h"\nduration = "2h"\n{more}\n'


class Logger:
    def __init__(self, path, stack):
        self.site, self.now = load_site(path), START
        self.rig = stack.enter_context(make_rig(self.site, lambda: self.now, seed=5))
        self.ports = {
            name: stack.enter_context(closing(Port(settings)))
            for name, settings in self.site.ports.items()
        }

    def go(self, hours):
        self.now = START + hours * HOUR
        self.rig.update()

    def read(self, name, timeout=10.0):
        device = self.site.devices[name]
        port = self.ports[device.port]
        port.settings = port.settings._replace(timeout=timeout)
        return sweep(port, {name: device.make_driver()})[name]


@pytest.fixture
def start(tmp_path):
    with ExitStack() as stack:
        yield lambda more="": Logger(write(tmp_path, more), stack)


def test_every_driver_recovers_the_worlds_truth(start):
    logger, truth = start(event("step", 'device = "g2"', "size = 25")), Bridge(5, START)
    wire = VibratingWire(3.304, 800, "t", 20)
    for hours, step in [(0, 0), (1.5, 25), (4000, 0)]:
        logger.go(hours)
        t = logger.now
        for name, damage in [("g1", 0), ("g2", step)]:
            hertz, ohms = logger.read(name)
            celsius = Thermistor().apply(ohms, {})
            assert celsius == pytest.approx(truth.deck_temperature(t), abs=1e-3)
            strain = wire.apply(hertz, {"t": celsius})
            assert strain == pytest.approx(truth.strain(name, t) + damage, abs=0.01)
        assert logger.read("air")[0] == pytest.approx(truth.air_temperature(t), abs=1e-3)
        assert logger.read("box")[0] == pytest.approx(truth.air_temperature(t), abs=0.01)
        assert logger.read("foil")[0] == pytest.approx(truth.strain("foil", t), abs=1e-3)
        assert logger.read("deck")[0] == pytest.approx(truth.deck_temperature(t), abs=1e-3)
        assert 0 < logger.read("mast")[0] < 40


def test_an_unplugged_port_vanishes_and_is_read_at_the_first_sweep_after_its_return(start):
    logger = start(event("unplug", 'port = "weather"'))
    before = logger.read("air")
    logger.go(1)
    assert not os.path.lexists(logger.site.ports["weather"].url)
    assert all(isinstance(logger.read("air"), PortDown) for _ in range(50))
    assert len(logger.read("g1")) == 2
    logger.go(3)
    assert logger.read("air")[0] != before[0]
    assert logger.rig.story() == [
        (START + HOUR, "port weather is unplugged"),
        (START + 3 * HOUR, "port weather is plugged in again"),
    ]


def test_silence_and_sticking_touch_one_device_for_a_time(start):
    logger = start(event("silence", 'device = "g1"') + event("stuck", 'device = "g2"'))
    logger.go(1.2)
    stuck = logger.read("g2")
    assert isinstance(logger.read("g1", 0.02), NoReply)
    logger.go(2.9)
    assert logger.read("g2") == stuck
    logger.go(3)
    assert logger.read("g2") != stuck and len(logger.read("g1")) == 2


@pytest.mark.parametrize("name", ["g1", "air", "foil", "deck"])
@pytest.mark.parametrize("kind", ["split", "noise", "late"])
def test_a_bad_line_gives_the_right_value_or_none(start, kind, name):
    logger = start(event(kind, f'device = "{name}"'))
    logger.go(2)
    timeout = 10 if kind == "split" else 0.02
    results = [logger.read(name, timeout) for _ in range(4 if kind == "noise" else 1)]
    clean = Bridge(5, START)
    first = {
        "g1": clean.deck_temperature,
        "air": clean.air_temperature,
        "foil": lambda t: clean.strain("foil", t),
        "deck": clean.deck_temperature,
    }[name](logger.now)
    for result in results:
        if kind == "split" or not isinstance(result, DeviceError):
            value = Thermistor().apply(result[1], {}) if name == "g1" else result[0]
            assert value == pytest.approx(first, abs=1e-3)


def test_a_scripted_echo_is_heard(start):
    logger = start(event("echo", 'port = "asked"'))
    logger.go(2)
    result = logger.read("foil", 0.3)
    assert isinstance(result, BadReply) and "echo = true" in str(result)


@pytest.mark.skipif(not shutil.which("mbpoll"), reason="mbpoll is not installed")
def test_mbpoll_reads_the_simulator(start):
    logger = start()

    def poll(options):
        command = f"mbpoll -m rtu -b 115200 -P none -0 -1 -o 10 {options}".split()
        text = subprocess.check_output([*command, logger.site.ports["bus"].url], text=True)
        return [float(value) for value in re.findall(r"^\[\d+\]:\s+(\S+)", text, re.M)]

    floats, (word,) = poll("-a 2 -r 256 -c 2 -t 4:float"), poll("-a 3 -r 4 -t 3")
    assert floats == pytest.approx(logger.read("g2"), rel=1e-5)
    assert word / 100 == pytest.approx(logger.read("box")[0])


def plc():
    with socket.create_server(("127.0.0.1", 0)) as free:
        number = free.getsockname()[1]
    return f"""
[ports.lan]
url = "modbus-tcp://127.0.0.1:{number}"
timeout = "20ms"
[devices.plc]
driver = "modbus"
port = "lan"
address = 255
setup = [{{ address = 9, value = [1, 2] }}]
max_read = 2
registers.deck = {{ address = 0, type = "float32", byte_order = "low-first" }}
registers.air = {{ address = 2, type = "float32", word_order = "low-first" }}
registers.pump = {{ address = 0, table = "discrete" }}
"""


@pytest.mark.parametrize("kind", ["split", "noise", "late", "silence", "unplug"])
def test_a_tcp_port_gives_the_truth_or_nothing_and_recovers(start, kind):
    logger, truth = start(plc() + event(kind, 'port = "lan"')), Bridge(5, START)
    for hours in (0, 2, 4):
        logger.go(hours)
        faulty = hours == 2 and kind != "split"
        result = logger.read("plc", 0.02 if faulty else 10)
        wanted = truth.deck_temperature(logger.now), truth.air_temperature(logger.now), 1
        if faulty and kind in ("silence", "unplug"):
            assert isinstance(result, NoReply if kind == "silence" else PortDown)
        elif not (faulty and isinstance(result, DeviceError)):
            assert result == pytest.approx(wanted, abs=1e-3)
        logger.ports["lan"]._reopen_at = 0.0  # the back-off is not waited out


@pytest.mark.skipif(not shutil.which("mbpoll"), reason="mbpoll is not installed")
def test_mbpoll_reads_a_tcp_port_beside_the_logger(start):
    logger = start(plc())
    air, number = logger.read("plc")[1], logger.site.ports["lan"].tcp_address()[1]
    command = f"mbpoll -p {number} -0 -1 -o 10 -a 255 -r 2 -t 4:float 127.0.0.1".split()
    text = subprocess.check_output(command, text=True)
    assert float(re.search(r"^\[2\]:\s+(\S+)", text, re.M)[1]) == pytest.approx(air, rel=1e-5)


def test_a_tcp_port_is_served_once_and_only_on_loopback(start, tmp_path, cli):
    more = plc()
    start(more)
    (tmp_path / "lan.toml").write_text(more)
    result = cli("sim", "-c", tmp_path / "lan.toml", "--for", "0s")
    assert result.status == 1 and "already in use" in result.err
    (tmp_path / "lan.toml").write_text(more.replace("127.0.0.1", "plc.invalid"))
    result = cli("sim", "-c", tmp_path / "lan.toml", "--for", "0s")
    assert result.status == 2 and "only on loopback" in result.err


def test_a_real_serial_port_is_served_in_place_of_a_link(tmp_path):
    near, far = os.openpty()
    tty.setraw(far)
    site = load_site(write(tmp_path, f'[sim.ports]\nasked = "{os.ttyname(far)}"'))
    with make_rig(site, lambda: START):
        os.write(near, b"?\r")
        assert select.select([near], [], [], 10)[0]
        assert os.read(near, 99).startswith(b"S=")
        assert not os.path.lexists(site.ports["asked"].url)
    os.close(near)
    os.close(far)


@pytest.mark.parametrize("linked", [False, True])
def test_what_is_not_the_rigs_own_is_left_alone(tmp_path, linked):
    (tmp_path / "ports").mkdir()
    taken = tmp_path / "ports" / "asked"
    if linked:
        taken.symlink_to(tmp_path / "notes")
    taken.write_text("mine")
    rig = make_rig(load_site(write(tmp_path)), lambda: START)
    with pytest.raises(PlugError, match="left alone"), rig:
        pass
    assert taken.read_text() == "mine" and os.listdir(taken.parent) == ["asked"]


def test_a_second_simulator_leaves_the_first_running(start, tmp_path, cli):
    logger = start()
    result = cli("sim", "-c", tmp_path / "site.toml", "--for", "0s")
    assert result.status == 1 and "already exists" in result.err
    assert len(logger.read("g1")) == 2


def test_the_command_serves_another_process_survives_a_kill_and_cleans_up(tmp_path, cli):
    path = write(tmp_path, event("step", 'device = "g1"', "size = 25"))
    long_timeout = tmp_path / "long_timeout.toml"
    long_timeout.write_text(SITE.replace("20ms", "10s"))
    command = [sys.executable, "-m", "agent", "sim", "-c", path, "--speed", "1e5", "--for", "60s"]
    for stop in (signal.SIGKILL, signal.SIGTERM, signal.SIGINT):
        with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
            try:
                assert any("strain at g1 steps by +25" in line for line in process.stderr)
                assert cli("probe", "-c", long_timeout).status == 0
            finally:
                process.send_signal(stop)
            assert process.wait(20) == (-9 if stop == signal.SIGKILL else 0)
        assert bool(os.listdir(tmp_path / "ports")) == (stop == signal.SIGKILL)


@pytest.mark.parametrize(
    ("more", "words"),
    [
        ("[sim]\nsead = 1", "did you mean 'seed'"),
        (event("step", 'device = "g11"', "size = 1"), r"events\[1\].device: .*did you mean 'g1'"),
        (event("unplug", 'port = "wether"'), "did you mean 'weather'"),
        (event("unplug", 'device = "air"'), "happens to a `port`"),
        (event("step", 'device = "air"', "size = 1"), "measures no strain"),
        (event("step", 'device = "g1"'), "needs a `size`"),
        (event("late", 'device = "g1"', "size = 1"), "size: is only for 'step', 'drift'"),
        (event("late", ""), "either `device` or `port`"),
        ('[sim.signals]\nair.temp = "wind"', "did you mean 'temperature'"),
        ('[sim.signals]\nair.humidity = "wnd"', "did you mean 'wind'"),
        ('[sim.ports]\nbuss = "x"', "did you mean 'bus'"),
    ],
)
def test_mistakes_in_the_sim_section_are_placed(tmp_path, cli, more, words):
    result = cli("sim", "--check", "-c", write(tmp_path, more))
    assert result.status == 2 and re.search(rf"site\.toml:\d+: sim\..*{words}", result.err)


def test_checking_touches_no_port_and_running_ends_on_time(tmp_path, cli):
    path = write(tmp_path)
    assert cli("sim", "--check", "-c", path).status == 0
    assert not (tmp_path / "ports").exists()
    result = cli("sim", "-c", path, "--for", "10ms", "--seed", 9)
    assert result.status == 0 and "seed 9" in result.err and not result.out
    assert cli("sim", "-c", path, "--speed", "nan").status == 2
    result = cli("sim", "-c", write(tmp_path, '[ports.far]\nurl = "loop://"'))
    assert result.status == 2 and "only a path can be simulated" in result.err
