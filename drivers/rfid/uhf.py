"""A UHF RFID reader of the R2000 "0xA0" family, which gives each tag's signal strength."""

import math
from collections.abc import Mapping
from functools import partial
from typing import Annotated, NamedTuple

from drivers.device import BadReply, Explained, NoReply, Refused
from drivers.fields import check_names
from drivers.port import Port
from drivers.retry import Retry
from drivers.rfid import uhf_frames as frames
from drivers.rfid.tags import ExpectedTags, check_tags
from drivers.settings import Between, SettingError

ROUNDS = 3  # a tag at the edge of range misses some, and each is on another channel
_MAX_READS = 2000  # in one round


class Settings(NamedTuple):
    tags: Mapping[str, str]
    check_tag: str | None = None
    address: Annotated[int, Between(0, 254)] = 1
    antennas: tuple[Annotated[int, Between(1, 4)], ...] = (1,)

    def check(self) -> None:
        check_tags(self.tags, self.check_tag, frames.identify)
        check_names(self.fields, "tags")
        if not self.antennas or len(set(self.antennas)) < len(self.antennas):
            raise SettingError("name at least one antenna, and each once", "antennas")

    @property
    def fields(self) -> tuple[str, ...]:
        return (*self.tags, *(f"{name}_rssi" for name in self.tags))

    @property
    def needs_own_port(self) -> bool:
        return True

    @property
    def may_repeat(self) -> bool:
        return True


class Driver:
    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._expected = ExpectedTags(settings.tags, settings.check_tag, frames.identify)
        self._retry = Retry(f"its address (now {settings.address}), whether TX and RX are swapped")
        self.fields = settings.fields

    def start(self, port: Port) -> float:
        return 0.0

    def read(self, port: Port) -> Explained:
        strongest: dict[str, float] = {}
        dead = []
        for antenna in self._settings.antennas:
            try:
                for epc, dbm in self._survey(port, antenna).items():
                    strongest[epc] = max(dbm, strongest.get(epc, dbm))
            except frames.AntennaMissing:
                dead.append(str(antenna))
        fault = f"antenna {', '.join(dead)} is missing; check its cable" if dead else ""
        if len(dead) == len(self._settings.antennas):
            raise Refused(fault)
        values, missing = self._expected.presence(strongest, fault)
        missing |= {f"{name}_rssi": why for name, why in missing.items()}
        strengths = (strongest.get(epc, math.nan) for epc in self._expected.ids.values())
        return Explained((*values.values(), *strengths), missing, fault)

    def _survey(self, port: Port, antenna: int) -> dict[str, float]:
        """The mean dBm of each tag that this antenna hears."""
        self._retry(port, partial(self._select, port, antenna))
        reads: dict[str, list[int]] = {}
        for _ in range(ROUNDS):
            for epc, dbm in self._retry(port, partial(self._round, port)):
                reads.setdefault(epc, []).append(dbm)
        return {epc: sum(each) / len(each) for epc, each in reads.items()}

    def _select(self, port: Port, antenna: int) -> None:
        port.send(frames.request(self._settings.address, frames.SET_ANTENNA, antenna - 1))
        frames.parse_status(self._receive(port, frames.SET_ANTENNA))

    def _round(self, port: Port) -> list[frames.Read]:
        port.send(frames.request(self._settings.address, frames.INVENTORY, 1))
        reads: list[frames.Read] = []
        while len(reads) < _MAX_READS:
            try:
                read = frames.parse_inventory(self._receive(port, frames.INVENTORY))
            except NoReply:
                if not reads:
                    raise
                raise BadReply("the reader stops in mid-round; its supply may sag") from None
            if read is None:
                return reads
            reads.append(read)
        raise BadReply("the reader's round never ends; it may be set to read continuously")

    def _receive(self, port: Port, command: int) -> bytes:
        message = port.receive(frames.frame)
        try:
            return frames.unpack(message, self._settings.address, command)
        except BadReply as error:
            raise BadReply(f"{error}; {port.garbling_advice()}") from None
