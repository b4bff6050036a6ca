"""A board's own UART: warnings and RS-485 direction, against stand-ins for Linux's side."""

import fcntl
import struct
from contextlib import closing

import pytest
from serial import serialposix

from drivers import link, port_advice
from drivers.device import PortDown
from drivers.port import Port, PortSettings
from drivers.settings import SettingError

PI_4, PI_5 = "Raspberry Pi 4 Model B Rev 1.4\0", "Raspberry Pi 5 Model B Rev 1.0\0"


@pytest.fixture
def board(tmp_path, monkeypatch):
    """Makes this computer a board, and gives the link to its first UART."""

    def board(model, uart, consoles):
        for name, text in (("BOARD_MODEL", model), ("CONSOLES", consoles)):
            monkeypatch.setattr(port_advice, name, str(tmp_path / name))
            if text:
                (tmp_path / name).write_text(text)
        (tmp_path / "serial0").symlink_to(tmp_path / uart)
        return str(tmp_path / "serial0")

    return board


@pytest.mark.parametrize(
    ("model", "uart", "consoles", "parity", "words"),
    [
        (PI_4, "ttyS0", "tty1 ttyS0\n", "even", ["raspi-config", "no parity"]),
        (PI_4, "ttyS0", "tty1\n", "none", []),
        (PI_4, "ttyAMA0", "ttyAMA0 tty1\n", "even", ["console"]),
        (PI_5, "ttyAMA10", "ttyAMA10\n", "none", ["console", "debug header"]),
        (PI_5, "ttyAMA1", "ttyAMA10\n", "even", []),
        (None, "ttyS0", "ttyS0\n", "even", ["console=ttyS0"]),
        (None, "ttyS0", None, "even", []),
    ],
)
def test_warnings_fit_the_board(board, model, uart, consoles, parity, words):
    found = port_advice.port_warnings(board(model, uart, consoles), parity)
    assert len(found) == len(words) and all(word in text for word, text in zip(words, found))


def test_probe_shows_them_once_for_each_port(board, cli, tmp_path):
    text = f'[station]\nname = "s"\n[ports.bus]\nurl = "{board(PI_4, "ttyS0", "ttyS0")}"\n'
    text += 'parity = "even"\nrs485 = "rts"\n'
    for name in "ab":
        text += f'[devices.{name}]\ndriver = "modbus"\nport = "bus"\naddress = {ord(name)}\n'
        text += 'preset = "radar-flow"\n'
    (tmp_path / "site.toml").write_text(text)
    err = cli("probe", "-c", tmp_path / "site.toml").err
    assert err.count("Linux console") == err.count("mini UART") == 1, err


@pytest.fixture
def wired(adapter, monkeypatch):
    """The path of a pseudo-terminal that passes for a real port."""
    monkeypatch.setattr(link, "is_pseudo_terminal", lambda url: False)
    monkeypatch.setattr(link.termios, "TIOCEXCL", link.termios.TIOCNXCL)
    return adapter.url


def rs485_driver(monkeypatch, supported):
    """Answers the two RS-485 requests, and keeps only the supported flags, as Linux does."""
    flags, real = [0], fcntl.ioctl

    def ioctl(fd, request, *rest):
        if request == serialposix.TIOCSRS485:
            flags[0] = rest[0][0] & supported
        elif request != serialposix.TIOCGRS485:
            return real(fd, request, *rest)
        return struct.pack("I28x", flags[0])

    monkeypatch.setattr(fcntl, "ioctl", ioctl)
    return flags


@pytest.mark.parametrize(
    ("rs485", "echo", "want"),
    [("none", False, 0), ("rts", False, 0b11), ("rts-inverted", False, 0b101), ("rts", True, 0x13)],
)
def test_the_kernel_is_asked_to_switch_rts(wired, monkeypatch, rs485, echo, want):
    flags = rs485_driver(monkeypatch, 0xFF)
    with closing(Port(PortSettings(wired, rs485=rs485, echo=echo))) as port:
        port.discard()
    assert flags == [want]


@pytest.mark.parametrize("supported", [None, 0, 0b101])
def test_a_port_that_cannot_switch_rts_says_so_and_is_released(wired, monkeypatch, supported):
    if supported is not None:
        rs485_driver(monkeypatch, supported)
    with pytest.raises(PortDown, match='cannot switch RTS as rs485 = "rts" asks') as refusal:
        Port(PortSettings(wired, rs485="rts")).discard()
    assert wired in str(refusal.value)
    with closing(Port(PortSettings(wired))) as port:
        port.discard()


def test_rs485_is_ignored_on_a_simulated_port_and_refused_for_a_url(adapter):
    with closing(Port(PortSettings(adapter.url, rs485="rts"))) as port:
        port.discard()
    with pytest.raises(SettingError, match="needs a device path"):
        PortSettings("loop://", rs485="rts").check()
    with pytest.raises(PortDown, match="cannot switch RTS"):
        Port(PortSettings("loop://", rs485="rts")).discard()
