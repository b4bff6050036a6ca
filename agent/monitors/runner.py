"""Runs one monitor: feeds it, guards all that it does, and saves it with what it assumed."""

import json
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, TypedDict, cast

from agent.alarms.conditions import Condition
from agent.base.guard import Guard
from agent.base.records import Estimate, MonitorEntry, Section
from agent.monitors.contract import Deviation, Monitor, State
from agent.monitors.fits import Fit, ModelState
from agent.monitors.latch import Latch
from agent.monitors.models import model_class

_LARGEST = 1e30  # past this a value is a logger's mark for "none", and its square would overflow
_FAULT_READINGS = 10  # for which a restart is an alarm
_NO_ESTIMATE = Estimate(math.nan, math.nan)


class MonitorStatus(TypedDict):
    """The model's own figures stand beside these."""

    model: str
    value: str  # its first input
    unit: str
    state: str  # learning or watching
    readings: int
    forecast: float | None
    sd: float | None
    remarks: list[str]


class SavedMonitor(ModelState):
    meaning: str
    carried: dict[str, str]  # the latch
    found: dict[str, str]  # what goes into the latch if the state cannot be used
    fault: tuple[str, int]
    fit_id: str


class _Absent(Monitor):
    """In place of a monitor that could not be made."""

    Settings, watching = tuple, False

    def step(self, time_s: float, y: float, time_known: bool) -> Estimate:
        raise RuntimeError("it could not be started")

    def conditions(self) -> Iterable[Condition]:
        return ()

    def save(self) -> State:
        return {}

    def restore(self, saved: State) -> None:
        raise RuntimeError("it could not be started")


class MonitorRunner:
    def __init__(self, name: str, entry: MonitorEntry, unit: str, meaning: str = "") -> None:
        """`meaning` stands for the calibration of its channels."""
        self.name, self.entry, self.unit, self.meaning = name, entry, unit, meaning
        self.model = model_class(entry.model)
        self.channels = [channel for _, channel in entry.settings.channels()]
        self.latch, self.guard = Latch(name, self.model.latching), Guard(f"monitor {name}")
        self.fault, self.fault_readings = "", 0
        self.fit_id = ""
        self._last_conditions: list[Condition] = []
        self.start({})

    def start(self, tuned: Section) -> None:
        """Begins with an empty model."""
        self.tuned, self._last_conditions = dict(tuned), []
        absent: Monitor = _Absent(self.name, None, "")
        self.monitor = self.guard.call(
            "starting", lambda: self.model(self.name, self._settings(tuned), self.unit), absent
        )

    def _start_afresh(self, tuned: Section) -> None:
        self.latch.keep(self._own_conditions())
        training = self.monitor.training
        self.start(tuned)
        self.monitor.training = training

    def _change(self, activity: str, work: Callable[..., Any], *arguments: Any) -> Any:
        """A model that fails half-way through a change cannot be trusted, so it starts afresh.

        Returns None then, and otherwise what `work` gives, or True.
        """
        try:
            return work(*arguments) or True
        except (Exception, SystemExit) as error:
            why = self.guard.report(activity, error)
        del self.guard.faults[activity]
        self.fault = f"the monitor failed and is learning afresh: {why}"
        self.fault_readings = _FAULT_READINGS
        self._start_afresh(self.tuned)
        return None

    def _settings(self, tuned: Section) -> Any:
        """Tuned values fill the keys that the configuration leaves open."""
        given = self.entry.settings
        return given._replace(
            **{
                key: tuple(value) if isinstance(value, list) else value
                for key, value in tuned.items()
                if getattr(given, key, 0) is None
            }
        )

    def _signature(self, tuned: Section) -> Any:
        """The configuration's keys that saved state depends on, bar those at their default."""
        settings, free = self._settings(tuned), self.model.free_keys
        roles = [key for key, _ in settings.channels() if key not in free]
        shape = {
            key: value
            for key, value in settings._asdict().items()
            if key not in (*roles, *free) and value != settings._field_defaults.get(key)
        }
        return json.loads(json.dumps([self.entry.model, roles, shape]))

    def step(self, time_s: float, values: Mapping[str, float], time_known: bool) -> Estimate | None:
        """`values` holds the channels that were polled. None if its own was not among them."""
        found = [values.get(channel, math.nan) for channel in self.channels]
        if self.channels[0] in values:
            return self.take(time_s, found, time_known)
        noted = self._change("taking a reading", self._note, time_s, found)
        return None if noted else _NO_ESTIMATE

    def take(self, time_s: float, values: Sequence[float], time_known: bool) -> Estimate:
        """As `step`, with a value or NaN for each of its channels in turn."""
        found = self._change("taking a reading", self._take, time_s, values, time_known)
        return found or _NO_ESTIMATE

    def _note(self, time_s: float, values: Sequence[float]) -> list[float]:
        usable = [value if -_LARGEST < value < _LARGEST else math.nan for value in values]
        self.monitor.note(time_s, usable[1:])
        return usable

    def _take(self, time_s: float, values: Sequence[float], time_known: bool) -> Estimate:
        estimate = self.monitor.step(time_s, self._note(time_s, values)[0], time_known)
        estimate = estimate if type(estimate) is Estimate else Estimate(*estimate)
        float(sum(estimate.more.values(), estimate.forecast + estimate.sd))  # all are numbers
        if self.fault_readings:
            self.fault_readings -= 1
        if self.monitor.abandoned:
            self.latch.keep(self._checked(self.monitor.abandoned))
            self.monitor.abandoned = ()
        return estimate

    def _checked(self, conditions: Iterable[Condition]) -> list[Condition]:
        found = list(conditions)
        for c in found:
            typed = isinstance(c.kind + c.text, str) and isinstance(c.stage, int)
            if not (typed and c.source == self.name and c.severity in ("warning", "critical")):
                raise ValueError(f"{c} is no condition of this monitor")
        return found

    def _own_conditions(self) -> list[Condition]:
        """While it cannot say, those that it gave last stand."""
        what = "giving its conditions"
        self._last_conditions = self.guard.call(what, self._ask_conditions, self._last_conditions)
        return self._last_conditions

    def _ask_conditions(self) -> list[Condition]:
        found = self.monitor.conditions()
        return [] if found == [] else self._checked(found)

    def conditions(self) -> list[Condition]:
        own = self._own_conditions()
        if not (own or self.latch.texts or self.guard.faults or self.fault_readings):
            return []
        found = self.latch.with_kept(own)
        faults = [f"the monitor fails while {a}: {why}" for a, why in self.guard.faults.items()]
        faults += [self.fault] if self.fault_readings else []
        if faults:
            fault = Condition(self.name, "sensor", "warning", faults[0])
            return [fault, *(c for c in found if c.kind != "sensor")]
        return found

    @property
    def watching(self) -> bool:
        return self.guard.call("saying if it watches", lambda: bool(self.monitor.watching), False)

    def deviation(self) -> Deviation | None:
        def ask() -> Deviation | None:
            found = self.monitor.deviation()
            if found and not (
                math.isfinite(sum(found.score) + found.since_s) and found.block_s > 0
            ):
                raise ValueError(f"{found} is no deviation")
            return found

        return self.guard.call("giving its deviation", ask, None)

    def poll_every_s(self) -> float | None:
        def ask() -> float | None:
            every_s = self.monitor.poll_every_s
            if every_s is not None and not every_s >= 0.01:
                raise ValueError(f"{every_s} s is no interval")
            return every_s

        return self.guard.call("setting the pace", ask, None)

    def withdraw(self, channel: str, time_s: float) -> None:
        if channel in self.channels[1:]:
            self._change("withdrawing a reading", lambda: self.monitor.withdraw(channel, time_s))

    def rebaseline(self) -> None:
        self._change("rebaselining", self.monitor.rebaseline)
        self.latch.texts = {}

    def move_clock(self, move: Callable[[float], float]) -> None:
        self._change("moving its clock", lambda: self.monitor.move_clock(move))

    def describe(self) -> MonitorStatus:
        state = "watching" if self.watching else "learning"
        head = {"model": self.entry.model, "value": self.channels[0], "unit": self.unit}
        plain = {**head, "state": state, "readings": 0, "forecast": None, "sd": None}

        def ask() -> Any:
            figures = {**plain, **self.monitor.describe()}
            figures["remarks"] = [" ".join(r.split()) for r in self.monitor.remarks(figures)]
            float((figures["forecast"] or 0) + (figures["sd"] or 0))  # numbers, or None
            return json.loads(json.dumps(figures))

        found: Any = self.guard.call("describing itself", ask, {**plain, "remarks": []})
        return cast(MonitorStatus, found)

    def model_state(self) -> ModelState:
        def ask() -> State:
            json.dumps(state := self.monitor.save())
            return state

        state = self.guard.call("saving", ask, None)
        return {"signature": self._signature(self.tuned), "tuned": self.tuned, "state": state}

    def save(self) -> SavedMonitor:
        return {
            **self.model_state(),
            "meaning": self.meaning,
            "carried": self.latch.texts,
            "found": self.latch.findings(self._own_conditions()),
            "fault": (self.fault, self.fault_readings),
            "fit_id": self.fit_id,
        }

    def restore(self, saved: SavedMonitor) -> bool:
        """False if the saved model does not fit today's settings, and was left."""
        self.latch.texts, self.fit_id = dict(saved["carried"]), saved["fit_id"]
        self.fault, self.fault_readings = saved["fault"]
        fits = saved["meaning"] == self.meaning and self._fits(saved)
        if not (fits and self._load(saved)):
            self.latch.texts |= saved["found"]
        else:
            self.latch.texts = dict(saved["carried"])  # what it had found since is undone too
            self._last_conditions = self.latch.conditions(saved["found"])
        return fits

    def _fits(self, saved: ModelState) -> bool:
        return bool(saved["signature"] == self._signature(saved["tuned"]))

    def _load(self, saved: ModelState) -> bool:
        def work() -> None:
            if saved["state"] is None:
                raise ValueError("its state could not be saved")
            self.monitor.restore(saved["state"])

        self._start_afresh(saved["tuned"])
        return bool(self._change("taking up its saved state", work))

    def warm(self, fit: Fit) -> list[str]:
        """Starts from what `fit` wrote, once. Returns a note if there is something to say."""
        if fit.id == self.fit_id:
            return []
        if not self._fits(fit.model):
            return [f"monitor {self.name} ignores its fit, which was made for other settings"]
        self.fit_id = fit.id
        return [f"monitor {self.name} starts from its fit"] if self._load(fit.model) else []
