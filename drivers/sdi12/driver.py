"""An SDI-12 sensor behind a USB adapter, which looks after the break and the bit timing."""

import math
import re
import time
from contextlib import suppress
from functools import partial
from typing import Literal, NamedTuple

from drivers.device import BadReply, Explained, NoReply, Refused
from drivers.fields import check_names, valid_or_nan
from drivers.port import Port
from drivers.retry import Retry
from drivers.sdi12.frames import parse_promise, parse_values, reply_frame
from drivers.sdi12.presets import PRESETS
from drivers.settings import SettingError

MEASUREMENT_TRIES = 3
_DATA_COMMANDS = 10  # D0 to D9


class Settings(NamedTuple):
    address: str
    fields: tuple[str, ...] = ()
    command: str = "M"
    crc: bool = True
    invalid: tuple[float, ...] = ()
    terminator: Literal["", "\r", "\n", "\r\n"] = ""
    preset: Literal["radar-level", "radar-velocity"] | None = None

    def check(self) -> None:
        if not re.fullmatch(r"[0-9A-Za-z]", self.address):
            raise SettingError("must be one character: 0-9, A-Z or a-z", "address")
        if not re.fullmatch(r"[MC][1-9]?", self.command):
            problem = "must be M, C, M1 to M9 or C1 to C9; the key `crc` adds the CRC letter"
            raise SettingError(problem, "command")
        if self.preset:
            if self.fields:
                raise SettingError("the preset names the fields; remove one of the two", "fields")
            return
        if not self.fields:
            raise SettingError("give `fields` or a `preset`")
        check_names(self.fields, "fields")
        most = 99 if self.concurrent else 9
        if len(self.fields) > most:
            raise SettingError(f"the command {self.command} gives {most} values at most", "fields")

    @property
    def concurrent(self) -> bool:
        return self.command.startswith("C")


class Driver:
    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._address = settings.address.encode()
        self._count = 0  # values promised by the measurement under way
        self._retry = Retry(
            f"its address (now {settings.address}), whether it needs `crc = false`, "
            "whether the adapter needs a `terminator` or a `startup` time"
        )
        self._preset = PRESETS[settings.preset] if settings.preset else None
        self.fields = self._preset.fields if self._preset else settings.fields

    def start(self, port: Port) -> float:
        # Any traffic on the bus aborts an M measurement, so `read` does all of it.
        return self._begin(port) if self._settings.concurrent else 0.0

    def read(self, port: Port) -> tuple[float, ...]:
        settings = self._settings
        for attempt in range(MEASUREMENT_TRIES):
            if not settings.concurrent:
                self._await_service_request(port, self._begin(port))
            elif attempt:
                time.sleep(self._begin(port))
            values = self._collect(port)
            if len(values) == self._count:
                if self._preset and (why := self._preset.fault(values)):
                    nothing = (math.nan,) * len(self.fields)
                    return Explained(nothing, dict.fromkeys(self.fields, why))
                return tuple(valid_or_nan(v, settings.invalid) for v in values[: len(self.fields)])
        raise BadReply(
            f"the sensor promised {self._count} values and gave {len(values)}; "
            "its supply may sag while it measures, or characters are being lost"
        )

    def _begin(self, port: Port) -> float:
        settings = self._settings
        command = settings.command[0] + ("C" if settings.crc else "") + settings.command[1:]

        def exchange() -> tuple[int, int]:
            self._send(port, command)
            reply = port.receive(reply_frame)
            if reply == self._address:  # a service request left over from the last measurement
                reply = port.receive(reply_frame)
            return parse_promise(reply, self._address, settings.concurrent)

        wait_s, self._count = self._retry(port, exchange)
        if self._preset and self._count != self._preset.total:
            raise Refused(
                f"the sensor gives {self._count} values for {settings.command}, "
                f"but the preset {settings.preset} is for one that gives {self._preset.total}"
            )
        if self._count < len(self.fields):
            raise Refused(
                f"the sensor gives {self._count} values for {settings.command}, "
                f"but `fields` names {len(self.fields)}"
            )
        return wait_s

    def _await_service_request(self, port: Port, wait_s: float) -> None:
        if not wait_s:
            return
        deadline = time.monotonic() + wait_s + port.settings.timeout
        while (left_s := deadline - time.monotonic()) > 0:
            # If the request is lost or damaged, the values are ready at the deadline anyway.
            with suppress(NoReply, BadReply):
                if port.receive(reply_frame, left_s) == self._address:
                    return

    def _collect(self, port: Port) -> list[float]:
        values: list[float] = []
        for page in range(_DATA_COMMANDS):
            more = self._retry(port, partial(self._fetch, port, page))
            values += more
            if not more or len(values) >= self._count:
                break
        return values

    def _fetch(self, port: Port, page: int) -> list[float]:
        self._send(port, f"D{page}")
        reply = port.receive(reply_frame)
        if reply == self._address:
            # Either a late service request, with the data behind it, or "I have nothing".
            try:
                reply = port.receive(reply_frame)
            except NoReply:
                return []
        return parse_values(reply, self._address, self._settings.crc)

    def _send(self, port: Port, command: str) -> None:
        port.send(f"{self._settings.address}{command}!{self._settings.terminator}".encode())
