"""The simulator's end of a port: a pseudo-terminal behind a link, a serial port or a socket."""

import os
import re
import socket
import tty
from contextlib import suppress

import serial

from drivers.port import PortSettings


class PlugError(Exception):
    """A port cannot be simulated where the configuration puts it."""


class PseudoTerminal:
    def __init__(self, path: str) -> None:
        self._path = path
        _clear_dead_link(path)
        # The far end is held open too, or this one would hang up whenever the logger closes.
        self._near, self._far = os.openpty()
        self._target = os.ttyname(self._far)
        tty.setraw(self._far)
        os.set_blocking(self._near, False)
        try:
            os.makedirs(os.path.dirname(os.path.abspath(path)), exist_ok=True)
            os.symlink(self._target, path)
        except OSError as error:
            self._hang_up()
            raise PlugError(
                f"cannot make the link {path}: {error.strerror}; "
                "give the port a url in a folder that you may write to"
            ) from None

    def fileno(self) -> int:
        return self._near

    def close(self) -> None:
        with suppress(OSError):
            if os.readlink(self._path) == self._target:
                os.unlink(self._path)
        self._hang_up()

    def _hang_up(self) -> None:
        os.close(self._near)
        os.close(self._far)


def open_serial(path: str, settings: PortSettings) -> serial.Serial:
    parity = settings.parity[0].upper()
    try:
        return serial.Serial(
            path, settings.baud, settings.bits, parity, settings.stop_bits, exclusive=True
        )
    except Exception as error:  # termios.error and ValueError as well as SerialException
        raise PlugError(f"cannot serve {path}: {error}") from None


def is_loopback(host: str) -> bool:
    return bool(re.fullmatch(r"(?i)localhost|::1|127(\.\d{1,3}){3}", host))


def open_listener(settings: PortSettings) -> socket.socket:
    host, number = settings.tcp_address()
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    try:
        return socket.create_server((host, number), family=family)
    except OSError as error:
        raise PlugError(
            f"cannot serve {settings.url}: {os.strerror(error.errno or 0)}; stop any other "
            "simulator, or give the url a free port number above 1023"
        ) from None


def _clear_dead_link(path: str) -> None:
    if not os.path.lexists(path):
        return
    if not _is_dead_link(path):
        raise PlugError(
            f"{path} already exists and is left alone; stop any other simulator, give the port "
            "another url, or name a real serial port under [sim.ports]"
        )
    try:
        os.unlink(path)
    except OSError as error:
        raise PlugError(f"cannot remove the dead link {path}: {error.strerror}") from None


def _is_dead_link(path: str) -> bool:
    if not os.path.islink(path):
        return False
    try:
        target = os.stat(path)
    except OSError as error:
        return isinstance(error, FileNotFoundError)
    # The number of a killed simulator's terminal is soon given out again. A terminal that is
    # younger than the link cannot be the one that the link was made for.
    younger = target.st_ctime_ns > os.lstat(path).st_mtime_ns
    return younger and os.readlink(path).startswith("/dev/pts/")
