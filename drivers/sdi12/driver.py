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
from drivers.sdi12.frames import is_address, parse_promise, parse_values, reply_frame
from drivers.sdi12.presets import PRESETS
from drivers.settings import SettingError

MEASUREMENT_TRIES = 3
_DATA_COMMANDS = 10  # D0 to D9
_MOST_VALUES = {"M": 9, "C": 99, "R": 37}


class Settings(NamedTuple):
    address: str
    fields: tuple[str, ...] = ()
    command: str = "M"
    crc: bool = True
    invalid: tuple[float, ...] = ()
    terminator: Literal["", "\r", "\n", "\r\n"] = ""
    preset: Literal["radar-level", "radar-velocity"] | None = None

    def check(self) -> None:
        if not is_address(self.address):
            raise SettingError("must be one character: 0-9, A-Z or a-z", "address")
        if not re.fullmatch(r"[MC][1-9]?|R[0-9]", self.command):
            problem = "must be M, C, M1 to M9, C1 to C9 or R0 to R9; the key `crc` adds the CRC"
            raise SettingError(problem, "command")
        if self.preset:
            if self.fields:
                raise SettingError("the preset names the fields; remove one of the two", "fields")
            return
        if not self.fields:
            raise SettingError("give `fields` or a `preset`")
        check_names(self.fields, "fields")
        most = _MOST_VALUES[self.command[0]]
        if len(self.fields) > most:
            raise SettingError(f"the command {self.command} gives {most} values at most", "fields")

    @property
    def concurrent(self) -> bool:
        return self.command.startswith("C")


class Driver:
    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._address = settings.address.encode()
        self._command = settings.command[0] + "C" * settings.crc + settings.command[1:]
        self.instrument = f"sdi12 {settings.address}"  # other devices may ask it for other values
        self._count = 0  # values promised by the measurement under way
        self._retry = Retry(
            f"its address (now {settings.address}), whether it needs `crc = false`, "
            "whether the adapter needs a `terminator` or a `startup` time",
            self.instrument,
        )
        self._preset = PRESETS[settings.preset] if settings.preset else None
        self.fields = self._preset.fields if self._preset else settings.fields

    def start(self, port: Port) -> float:
        # Any traffic on the bus aborts an M measurement, so `read` does all of it.
        return self._begin(port) if self._settings.concurrent else 0.0

    def read(self, port: Port) -> tuple[float, ...]:
        settings = self._settings
        values = self._read_now(port) if settings.command[0] == "R" else self._measure(port)
        if self._preset and (why := self._preset.fault(values)):
            return Explained((math.nan,) * len(self.fields), dict.fromkeys(self.fields, why))
        return tuple(valid_or_nan(v, settings.invalid) for v in values[: len(self.fields)])

    def _read_now(self, port: Port) -> list[float]:
        """From a sensor that measures continuously."""
        values = self._retry(port, partial(self._fetch, port, self._command))
        if not values:
            raise Refused(
                f"the sensor has no values for {self._settings.command}; "
                "if it does not measure continuously, use an M or C command"
            )
        self._check_count(len(values))
        return values

    def _measure(self, port: Port) -> list[float]:
        for attempt in range(MEASUREMENT_TRIES):
            if not self._settings.concurrent:
                self._await_service_request(port, self._begin(port))
            elif attempt:
                time.sleep(self._begin(port))
            values = self._collect(port)
            if len(values) == self._count:
                return values
        raise BadReply(
            f"the sensor promised {self._count} values and gave {len(values)}; "
            "its supply may sag while it measures, or characters are being lost"
        )

    def _begin(self, port: Port) -> float:
        def exchange() -> tuple[int, int]:
            self._send(port, self._command)
            reply = port.receive(reply_frame)
            if reply == self._address:  # a service request left over from the last measurement
                reply = port.receive(reply_frame)
            return parse_promise(reply, self._address, self._settings.concurrent)

        wait_s, self._count = self._retry(port, exchange)
        self._check_count(self._count)
        return wait_s

    def _check_count(self, count: int) -> None:
        gives = f"the sensor gives {count} values for {self._settings.command}"
        if self._preset and count != self._preset.total:
            raise Refused(
                f"{gives}, but the preset {self._settings.preset} "
                f"is for one that gives {self._preset.total}"
            )
        if count < len(self.fields):
            raise Refused(f"{gives}, but `fields` names {len(self.fields)}")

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
            more = self._retry(port, partial(self._fetch, port, f"D{page}"))
            values += more
            if not more or len(values) >= self._count:
                break
        return values

    def _fetch(self, port: Port, command: str) -> list[float]:
        self._send(port, command)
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
