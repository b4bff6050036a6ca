"""An R2000-style UHF reader. Every antenna hears the same tags."""

from collections.abc import Callable, Mapping

from drivers.rfid.uhf import Settings
from sim.devices.device import Reply

_SUCCESS, _FAILED, _NO_SUCH_ANTENNA = b"\x10", b"\x11", b"\x47"
_CHANNELS = 7  # the European band


class UhfReader:
    def __init__(
        self, settings: Settings, timeout_s: float, answering: Callable[[], Mapping[str, float]]
    ) -> None:
        """`answering` gives the dBm of each tag in range, the check tag included."""
        self._address = settings.address
        self._answering = answering
        self._heard = b""
        self._antenna = self._channel = 0

    def hear(self, data: bytes) -> list[Reply]:
        heard, replies = self._heard + data, []
        while len(heard) >= 5:
            size = heard[1] + 2
            plausible = heard[0] == 0xA0 and 5 <= size <= 16
            if plausible and len(heard) < size:
                break
            if not plausible or sum(heard[:size]) & 0xFF:
                heard = heard[1:]
                continue
            if heard[2] == self._address:
                command = heard[3]
                bodies = self._answer(command, heard[4 : size - 1])
                replies.append(Reply(b"".join(self._frame(command, body) for body in bodies)))
            heard = heard[size:]
        self._heard = heard
        return replies

    def _answer(self, command: int, data: bytes) -> list[bytes]:
        if command == 0x72:
            return [bytes((1, 9))]
        if command == 0x74 and len(data) == 1:
            if data[0] > 3:
                return [_NO_SUCH_ANTENNA]
            self._antenna = data[0]
            return [_SUCCESS]
        return self._inventory() if command == 0x89 else [_FAILED]

    def _inventory(self) -> list[bytes]:
        self._channel = (self._channel + 1) % _CHANNELS
        bodies = []
        for tag, dbm in self._answering().items():
            epc = bytes.fromhex(tag.replace(" ", ""))
            rssi = round(min(max(dbm, -98), -31)) + 129
            bodies.append(bytes((4 * self._channel + self._antenna, 4 * len(epc), 0, *epc, rssi)))
        return [*bodies, bytes((self._antenna, 0, 27)) + len(bodies).to_bytes(4)]

    def _frame(self, command: int, body: bytes) -> bytes:
        frame = bytes((0xA0, len(body) + 3, self._address, command)) + body
        return frame + bytes((~sum(frame) + 1 & 0xFF,))
