"""An instrument that gives its values as a line of text, when asked or by itself."""

from functools import partial
from typing import NamedTuple

from drivers.device import BadReply
from drivers.fields import check_names, valid_or_nan
from drivers.framing import rest_of_line, show, text_line
from drivers.line.line_format import VALUE, LineFormat
from drivers.port import Port
from drivers.retry import Retry
from drivers.settings import SettingError

_ADAPTER_LATENCY_S = 0.02  # USB adapters hand bytes over in batches 16 ms apart


class Settings(NamedTuple):
    fields: tuple[str, ...]
    request: str | None = None  # none for an instrument that talks by itself
    format: str | None = None
    invalid: tuple[float, ...] = ()

    def check(self) -> None:
        check_names(self.fields, "fields")
        if self.request == "":
            raise SettingError("is empty; leave it out if the instrument talks unasked", "request")
        if self.request and (len(self.request) > 200 or max(self.request) > "\xff"):
            raise SettingError("must be at most 200 characters, each of one byte", "request")
        if self.request and self.request.endswith(("\\r", "\\n")):
            raise SettingError("\\r and \\n are line ends only in double quotes", "request")
        if self.format is not None and self.format.count(VALUE) != len(self.fields):
            problem = f"needs one {VALUE} for each field, {len(self.fields)} in all"
            raise SettingError(problem, "format")

    @property
    def address(self) -> str | None:
        """What tells this instrument from others on its bus."""
        return self.request

    @property
    def needs_own_port(self) -> bool:
        """One that talks unasked would talk over the others."""
        return self.request is None


class Driver:
    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._format = LineFormat(len(settings.fields), settings.format)
        self._retry = Retry(
            "the line end in `request`, whether TX and RX are swapped"
            if settings.request
            else "whether it needs a `request`, whether its lines are further apart than `timeout`"
        )
        self.fields = settings.fields

    def start(self, port: Port) -> float:
        return 0.0

    def read(self, port: Port) -> tuple[float, ...]:
        if self._settings.request:
            values = self._retry(port, partial(self._ask, port, self._settings.request))
        else:
            values = self._retry.listen(port, partial(self._overhear, port))
        return tuple(valid_or_nan(value, self._settings.invalid) for value in values)

    def _ask(self, port: Port, request: str) -> list[float]:
        sent = request.encode("latin-1")
        port.send(sent)
        line = port.receive(text_line)
        if line == sent.strip(b"\r\n") and not port.settings.echo:
            raise BadReply("the request came back; set `echo = true` on the port")
        return self._parse(port, line)

    def _overhear(self, port: Port) -> list[float]:
        port.discard()
        # An adapter or server that was held back by a full buffer now sends its old lines.
        port.settle(min(_ADAPTER_LATENCY_S, port.settings.timeout / 20))
        # Only a line that is seen to begin is known to be whole: "12.5" may end "-112.5".
        port.receive(rest_of_line)
        return self._parse(port, port.receive(text_line))

    def _parse(self, port: Port, line: bytes) -> list[float]:
        values = self._format.parse(line)
        if values is not None:
            return values
        if not line.isascii():
            raise BadReply(f"a garbled line, {show(line)}; {port.garbling_advice()}")
        wanted = self._settings.format or ",".join([VALUE] * len(self.fields))
        raise BadReply(
            f"the line {show(line, 80)} does not fit {wanted!r}; check `fields` and `format`"
        )
