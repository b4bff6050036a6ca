"""What a technician asks of an SDI-12 bus: who is there, a new address, a maker's own command."""

import time

from drivers.device import BadReply, Refused
from drivers.port import MAX_MESSAGE_BYTES, Port
from drivers.retry import ECHO_ADVICE, Retry
from drivers.sdi12.frames import ADDRESSES, Identity, is_address, parse_identity, reply_frame

_SCAN_PASSES = 2  # a sensor may sleep through the first command
_SCAN_TIMEOUTS = 0.25  # the wait at each address. A later reply still names its sender
_STORING_S = 1.0  # a sensor may be deaf this long after its address is changed


class Bus:
    def __init__(self, port: Port, terminator: str) -> None:
        self._port, self._terminator = port, terminator

    @property
    def scan_s(self) -> float:
        return _SCAN_PASSES * len(ADDRESSES) * _SCAN_TIMEOUTS * self._port.settings.timeout

    def scan(self) -> tuple[list[str], bytes]:
        """The addresses that answer, and the last reply that was not an address."""
        found: set[str] = set()
        garbled = b""
        for address in ADDRESSES * _SCAN_PASSES:
            self._send(f"{address}!")
            for line in self._lines(_SCAN_TIMEOUTS * self._port.settings.timeout):
                if is_address(text := line.decode("latin-1")):
                    found.add(text)
                elif line:
                    garbled = line
        return sorted(found), garbled

    def identify(self, address: str) -> Identity:
        def exchange() -> Identity:
            self._send(f"{address}I!")
            return parse_identity(self._port.receive(reply_frame), address.encode())

        advice = f"its address (now {address}), whether the adapter needs a terminator or `startup`"
        return Retry(advice)(self._port, exchange)

    def change_address(self, old: str, new: str) -> Identity:
        """Refuses an address in use: two sensors that share one cannot be parted on the bus."""
        self.identify(old)
        if self._answers(new):
            raise Refused(f"address {new} is in use; nothing was changed")
        self.send(f"{old}A{new}!")  # its reply may be lost, so the outcome is what is checked
        time.sleep(_STORING_S)
        if not self._answers(new) and self._answers(old):
            raise Refused(f"the sensor keeps address {old}; it may be set by a switch")
        return self.identify(new)

    def send(self, command: str) -> list[bytes]:
        """The lines that answer it. It is sent once, since a second might not be harmless."""
        self._send(command)
        return self._lines(self._port.settings.timeout)

    def _answers(self, address: str) -> bool:
        return any(self.send(f"{address}!") for _ in range(_SCAN_PASSES))

    def _send(self, command: str) -> None:
        self._port.send((command + self._terminator).encode())

    def _lines(self, quiet_s: float) -> list[bytes]:
        """All that comes until the bus falls quiet. The last line may lack its end."""
        data = b""
        while len(data) < MAX_MESSAGE_BYTES and (more := self._port.listen(quiet_s)):
            data += more
        if self._port.heard_own_request():
            raise BadReply(ECHO_ADVICE)
        return data.replace(b"\0", b"").splitlines()  # some adapters pass the break on as a NUL
