"""An open pyserial connection, with the differences between its kinds evened out."""

import os
import select
import struct
import sys
from contextlib import suppress

import serial

from drivers.port_settings import PortSettings

# A vanished port raises SerialException from read, a plain OSError from in_waiting, and
# termios.error, which is no OSError, from the calls that flush.
if sys.platform == "win32":
    LINK_ERRORS: tuple[type[Exception], ...] = (OSError,)
else:
    import fcntl
    import termios

    LINK_ERRORS = (OSError, termios.error)

CHUNK_BYTES = 4096
_PARITY = {"none": serial.PARITY_NONE, "even": serial.PARITY_EVEN, "odd": serial.PARITY_ODD}
# From linux/serial.h: the request that reads struct serial_rs485, its size, and two of its flags.
_TIOCGRS485, _RS485_BYTES = 0x542E, 32
_RS485_ENABLED, _RTS_ON_SEND = 1, 2


def is_pseudo_terminal(url: str) -> bool:
    return os.path.realpath(url).startswith("/dev/pts/")


def _switch_by_rts(line: serial.Serial, on_send: bool, echo: bool) -> bool:
    """Has the system's driver switch RTS around each transmission. False if it cannot."""
    from serial.rs485 import RS485Settings

    if not isinstance(line, serial.Serial):  # pyserial's other kinds ignore the mode
        return False
    try:
        line.rs485_mode = RS485Settings(on_send, not on_send, loopback=echo)
        if sys.platform == "linux":
            # Linux drops the flags that a driver lacks, and reports success.
            (flags,) = struct.unpack_from("I", fcntl.ioctl(line, _TIOCGRS485, bytes(_RS485_BYTES)))
            return bool(flags & _RS485_ENABLED) and bool(flags & _RTS_ON_SEND) == on_send
    except (ValueError, NotImplementedError, *LINK_ERRORS):
        return False
    return True


class Link:
    def __init__(self, settings: PortSettings) -> None:
        url = settings.url
        wired = not is_pseudo_terminal(url)
        self.character_s = 11 / settings.baud if wired else 0.0
        self._serial = line = serial.serial_for_url(url, settings.baud, do_not_open=True)
        if wired:  # Linux refuses parity and 7 bits on a pseudo-terminal
            line.bytesize, line.parity = settings.bits, _PARITY[settings.parity]
            line.stopbits = settings.stop_bits
        line.exclusive = True
        if not url.lower().startswith("rfc2217:"):  # which refuses a write timeout
            line.write_timeout = max(settings.timeout, 2.0)
        # Changing pyserial's timeout sets the whole port up again, so it is set once. Kinds
        # with a file descriptor wait in select; the others wait in short blocking reads.
        self._selectable = type(line).fileno is not serial.SerialBase.fileno
        line.timeout = 0 if self._selectable else min(settings.timeout / 10, 0.05)
        line.open()
        by_rts = wired and settings.rs485 != "none"
        if by_rts and not _switch_by_rts(line, settings.rs485 == "rts", settings.echo):
            self.close()
            raise OSError(
                f'its driver cannot switch RTS as rs485 = "{settings.rs485}" asks; remove the key '
                "if the adapter sets the direction itself, as most USB adapters do"
            )
        if sys.platform != "win32" and wired and self._selectable:
            # pyserial's lock binds only programs that ask for it; this one binds all but root.
            # On a pseudo-terminal it would outlive a killed station and lock out the next.
            with suppress(OSError):
                fcntl.ioctl(line.fileno(), termios.TIOCEXCL)

    def read(self, wait_s: float, wake_fd: int | None = None) -> bytes:
        """All that has arrived, waiting up to `wait_s` for the first byte.

        May return early, and does once the descriptor `wake_fd` is readable.
        """
        line = self._serial
        if self._selectable:
            watched = [line.fileno()] if wake_fd is None else [line.fileno(), wake_fd]
            ready = select.select(watched, [], [], wait_s)[0]
            return line.read(CHUNK_BYTES) if watched[0] in ready else b""
        return line.read(min(line.in_waiting, CHUNK_BYTES) or int(wait_s > 0))

    def write(self, data: bytes) -> None:
        self._serial.write(data)

    def close(self) -> None:
        with suppress(*LINK_ERRORS):
            self._serial.close()
