"""The `[channels]` section: what each channel is made from, and since when."""

import math
from collections.abc import Callable, Mapping
from datetime import date
from graphlib import CycleError, TopologicalSorter
from typing import Annotated, Any, NamedTuple

from agent.base.binding import bind, choose, expect, under
from agent.base.errors import nearest
from agent.base.names import refer
from agent.base.records import Section
from agent.base.times import parse_time
from agent.channels.calibration import CORRECTIONS, STEPS, Linear
from drivers.settings import Between, SettingError

_MAX_CHAIN = 32  # formulas, each using the one before
_DATED_KEYS = ("from", "source", "formula", "paced_by", "calibration", "offset")


class ChannelSettings(NamedTuple):
    source: str = ""  # "device.field" or "monitor.column"
    unit: str = ""
    calibration: tuple[Any, ...] = ()  # tables in the file, calibration steps once bound
    valid_min: float = -math.inf
    valid_max: float = math.inf
    stuck_readings: Annotated[int, Between(0, 1_000_000)] | None = None  # see Calibrator
    formula: Any = None  # text in the file, a Formula once bound
    paced_by: str = ""
    changes: tuple[Any, ...] = ()  # tables in the file; once bound, a time and the settings from it

    def check(self) -> None:
        if self.source and self.formula is not None:
            raise SettingError("give a source or a formula, not both", "formula")
        if not self.source and self.formula is None:
            raise SettingError("the key 'source' is required, or else 'formula' or 'manual'")
        if self.valid_min >= self.valid_max:
            raise SettingError("must be above valid_min", "valid_max")
        if self.stuck_readings in (1, 2):
            raise SettingError("must be 3 or more, or 0 for no check", "stuck_readings")

    def periods(self) -> list[tuple[float, "ChannelSettings"]]:
        """Each time from which it is made in another way, with that way."""
        return [(-math.inf, self._replace(changes=())), *self.changes]

    def at(self, time_s: float) -> "ChannelSettings":
        return [period for from_s, period in self.periods() if from_s <= time_s][-1]

    def made_of(self) -> str:
        return self.source or str(self.formula.text)

    def inputs(self) -> list[str]:
        """The channels and monitors' columns that its formula names."""
        return self.formula.inputs if self.formula else []

    def corrections(self) -> list[str]:
        """The other channels that its calibration reads."""
        named = (getattr(step, key, None) for step in self.calibration for key in CORRECTIONS)
        return [name for name in named if name]

    def needs(self) -> list[str]:
        """All that it reads beside its source, at any date."""
        return [
            n for _, period in self.periods() for n in (*period.inputs(), *period.corrections())
        ]

    def pacers(self, every_s: Callable[[str], float]) -> list[str]:
        """The inputs at whose readings its formula is computed: by default, the most frequent."""
        if self.paced_by:
            return [self.paced_by]
        least_s = min(map(every_s, self.inputs()))
        return [name for name in self.inputs() if every_s(name) == least_s]


def bind_channels(tables: Mapping[str, Section]) -> dict[str, ChannelSettings]:
    """Ordered so that each comes after those it needs."""
    channels = {}
    for name, table in tables.items():
        with under(name):
            channel = _bind_period(table, tables)
            channels[name] = channel._replace(changes=_bind_changes(channel, table, tables))
    needs = {name: [n for n in c.needs() if n in channels] for name, c in channels.items()}
    try:
        order = list(TopologicalSorter(needs).static_order())
    except CycleError as error:
        circle = error.args[1]
        key = "formula" if channels[circle[0]].formula else "calibration"
        problem = f"{key}s depend on each other: {' -> '.join(circle)}"
        raise SettingError(problem, circle[0], key) from None
    depths: dict[str, int] = {}
    for name in order:
        depths[name] = max((depths[other] + 1 for other in needs[name]), default=0)
        if depths[name] > _MAX_CHAIN:
            raise SettingError(f"ends a chain of more than {_MAX_CHAIN} channels", name)
    return {name: channels[name] for name in order}


def _bind_period(table: Section, tables: Mapping[str, Section]) -> ChannelSettings:
    channel, steps = bind(ChannelSettings, table), []
    if channel.formula is not None:
        from agent.channels.formula import Formula

        with under("formula"):
            channel = channel._replace(formula=Formula(expect(str, channel.formula), tables))
    if channel.paced_by:
        refer("input of its formula called", channel.paced_by, channel.inputs(), "paced_by")
    for index, step in enumerate(channel.calibration):
        with under("calibration", index):
            steps.append(bind(choose(step, "kind", STEPS), step, also=("kind",)))
            for key in CORRECTIONS:
                if key in step:
                    refer("channel", step[key], tables, key)
            if "barometer" in step and "barometer_scale" not in step:
                unit = expect(dict, tables[step["barometer"]]).get("unit", "")
                if unit and channel.unit and unit != channel.unit:
                    raise SettingError(
                        f"is in {unit}, and this channel in {channel.unit}; give barometer_scale, "
                        f"which turns {unit} into the unit of the maker's sheet",
                        "barometer",
                    )
    return channel._replace(calibration=tuple(steps))


def _bind_changes(
    channel: ChannelSettings, table: Section, tables: Mapping[str, Section]
) -> tuple[tuple[float, ChannelSettings], ...]:
    """A change keeps what it does not name."""
    periods: list[tuple[float, ChannelSettings]] = []
    standing, offset = {key: value for key, value in table.items() if key != "changes"}, 0.0
    for index, change in enumerate(channel.changes):
        with under("changes", index):
            for key in expect(dict, change):
                if key not in _DATED_KEYS:
                    raise SettingError(f"unknown key; {nearest(key, _DATED_KEYS)}", key)
            from_s = _time_of(change)
            if periods and from_s <= periods[-1][0]:
                raise SettingError("must be later than the change before it", "from")
            if "source" in change or "formula" in change:
                for key in ("source", "formula", "paced_by"):
                    standing.pop(key, None)
            standing |= {key: change[key] for key in change if key not in ("from", "offset")}
            if "offset" in change:
                offset = bind(Linear, {"offset": change["offset"]}).offset
            period = _bind_period(standing, tables)
            steps = (*period.calibration, Linear(offset=offset))
            periods.append((from_s, period._replace(calibration=steps)))
    return tuple(periods)


def _time_of(change: Section) -> float:
    if "from" not in change:
        raise SettingError("the key 'from' is required")
    when = change["from"]
    try:
        return parse_time(when.isoformat() if isinstance(when, date) else f"{when!s:.60}")
    except (ValueError, OverflowError) as error:
        raise SettingError(str(error), "from") from None
