"""One port: opened when needed, read against deadlines, reopened when it vanishes."""

import errno
import time
from collections.abc import Callable
from typing import TYPE_CHECKING, Literal

from drivers.errors import BadReply, NoReply, PortDown
from drivers.framing import Framer, exactly, show
from drivers.link import LINK_ERRORS, Link
from drivers.port_advice import why_closed, why_lost, why_unreachable
from drivers.port_settings import PortSettings as PortSettings

if TYPE_CHECKING:
    from drivers.tcp_link import TcpLink

MAX_MESSAGE_BYTES = 1024
MAX_BACK_OFF_TIMEOUTS = 32
_MAX_BACKLOG_CHUNKS = 4096  # 16 MiB, more than any socket holds

Trace = Callable[[Literal["sent", "received"], bytes], None]
Hear = Callable[[bytes], None]


class Port:
    """Belongs to one thread. Every method but `close` may raise PortDown."""

    def __init__(self, settings: PortSettings, trace: Trace | None = None) -> None:
        self.settings = settings
        self._traces = [trace] if trace else []
        if settings.record:
            from drivers.tap import Tap

            self._traces.append(Tap(settings.record))
        self.requests = 0  # sent so far
        self.owing: set[object] = set()  # instruments whose reply may yet come; kept by Retry
        self._link: Link | TcpLink | None = None
        self._buffer = b""  # received, and not yet part of a message
        self._request = b""
        self._heard = b""  # the first bytes since the request, kept to recognise an echo
        self._heard_at = self._opened_at = 0.0
        self._back_off_s = 0.0
        self._reopen_at = 0.0
        self._problem = ""

    def close(self) -> None:
        link, self._link = self._link, None
        self._buffer = b""
        if link:
            link.close()

    def open_for_s(self) -> float:
        """How long it has been able to hear, without a break."""
        return time.monotonic() - self._opened_at if self._link else 0.0

    def discard(self, hear: Hear = lambda data: None) -> None:
        """Forgets all that has arrived so far, after handing it to `hear`."""
        was_open = self._link is not None
        try:
            for _ in range(_MAX_BACKLOG_CHUNKS):
                if not (data := self.listen(0)):
                    break
                hear(data)
        except PortDown:
            if not was_open:
                raise
            # It went while idle, and may be back: plugged in again, or a server that hung up.
            self._open()
        self._buffer = self._request = self._heard = b""

    def send(self, request: bytes, hear: Hear = lambda data: None) -> None:
        """Starts an exchange. What arrived earlier goes to `hear`, and cannot pass for a reply."""
        if self._link and self._link.character_s:
            # The silence that Modbus demands also lets any other talker release the bus.
            gap_s = max(3.5 * self._link.character_s, 0.00175)
            time.sleep(max(0, self._heard_at + gap_s - time.monotonic()))
        self.discard(hear)
        self._request = request
        self.requests += 1
        try:
            self._open().write(request)
        except LINK_ERRORS as error:
            raise self._vanished() from error
        for trace in self._traces:
            trace("sent", request)
        if self.settings.echo:
            echo = self.receive(exactly(len(request)))
            if echo != request:
                raise BadReply(
                    f"expected the echo of the request, got {show(echo)}; "
                    "unless the adapter echoes, remove `echo = true` from the port"
                )

    def receive(self, framer: Framer, timeout_s: float | None = None) -> bytes:
        """The next message. Bytes that trickle in do not put off the deadline."""
        character_s = self._open().character_s
        deadline = time.monotonic() + (self.settings.timeout if timeout_s is None else timeout_s)
        expired = False
        while (cut := framer(self._buffer)) is None:
            if expired or len(self._buffer) > MAX_MESSAGE_BYTES:
                raise self._no_message()
            # Time on the wire is not the instrument's fault.
            wire_s = (len(self._request) + len(self._buffer)) * character_s
            left_s = deadline + wire_s - time.monotonic()
            # One last look follows the deadline, in case it was this process that stalled.
            expired = left_s <= 0
            self._buffer += self._read(max(left_s, 0))
        message, self._buffer = cut
        return message

    def listen(self, wait_s: float, bell: int | None = None) -> bytes:
        """What has arrived unasked, waiting up to `wait_s` for it.

        `bell` is a wake-up descriptor: the wait ends once it is readable.
        """
        data, self._buffer = self._buffer, b""
        deadline = time.monotonic() + wait_s
        while not data:
            data = self._read(max(deadline - time.monotonic(), 0), bell)
            if bell is not None or time.monotonic() >= deadline:
                break
        return data

    def settle(self, quiet_s: float) -> bool:
        """Drops input until none has come for `quiet_s`. Says whether there was any."""
        dropped = bool(self._buffer)
        self._buffer = b""
        started = time.monotonic()
        quiet_at, give_up_at = started + quiet_s, started + 4 * quiet_s
        while (left_s := min(quiet_at, give_up_at) - time.monotonic()) > 0:
            if self._read(left_s):
                dropped, quiet_at = True, time.monotonic() + quiet_s
        return dropped

    def heard_own_request(self) -> bool:
        """Whether the present exchange shows an echo that the settings do not expect."""
        echoed = bool(self._request) and self._heard.startswith(self._request)
        return echoed and not self.settings.echo

    def _no_message(self) -> BadReply | NoReply:
        partial, self._buffer = self._buffer, b""
        if not partial.strip(b"\r\n"):
            return NoReply("no reply")
        what = "endless input" if len(partial) > MAX_MESSAGE_BYTES else "an unfinished reply"
        return BadReply(f"{what}, {show(partial)}; {self.garbling_advice()}")

    def garbling_advice(self) -> str:
        if self.settings.is_modbus_tcp:
            return "check the network, and any gateway's serial settings"
        return (
            f"check baud and parity (now {self.settings.line_format()}), "
            "whether A and B are swapped, and the cable's screen and termination"
        )

    def _read(self, wait_s: float, wake_fd: int | None = None) -> bytes:
        link = self._open()
        try:
            data = link.read(wait_s, wake_fd)
        except LINK_ERRORS as error:
            raise self._vanished() from error
        if data:
            self._back_off_s = 0.0
            self._heard_at = time.monotonic()
            self._heard = (self._heard + data)[: len(self._request)]
            for trace in self._traces:
                trace("received", data)
        return data

    def _open(self) -> "Link | TcpLink":
        if self._link:
            return self._link
        if time.monotonic() < self._reopen_at:
            raise PortDown(self._problem)
        try:
            self._link = link = _connect(self.settings)
        except Exception as error:  # pyserial's URL handlers raise many types for a bad URL
            why = why_unreachable if self.settings.is_modbus_tcp else why_closed
            problem = why(self.settings.url, error)
            if getattr(error, "errno", None) == errno.ENOENT:
                # Looking for a missing name costs nothing, so a replugged adapter is never
                # kept waiting.
                self._back_off_s = 0.0
            raise self._down(problem) from error
        time.sleep(self.settings.startup)
        self._opened_at = time.monotonic()
        return link

    def _vanished(self) -> PortDown:
        # While the old device is held open, the adapter would come back under another name.
        self.close()
        return self._down(why_lost(self.settings))

    def _down(self, problem: str) -> PortDown:
        self._problem = problem
        self._reopen_at = time.monotonic() + self._back_off_s
        timeout_s = self.settings.timeout
        self._back_off_s = min(2 * self._back_off_s or timeout_s, MAX_BACK_OFF_TIMEOUTS * timeout_s)
        return PortDown(problem)


def _connect(settings: PortSettings) -> "Link | TcpLink":
    if not settings.is_modbus_tcp:
        return Link(settings)
    from drivers.tcp_link import TcpLink

    return TcpLink(settings)
