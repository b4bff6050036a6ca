"""A monitor at its post: fed its channels, restarted if it fails, saved with what it assumed."""

import json
import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from importlib import import_module
from typing import Any, Protocol

from agent.alarms.conditions import Condition, Severity
from agent.base.log import log
from agent.base.records import Estimate
from agent.config.site import MonitorEntry
from agent.monitors import MONITORS

# These keys do not change what a model has learned.
_FREE_KEYS = ("false_alarms_per_year", "learn_for", "reliability")
_LASTING: dict[str, Severity] = {"shift": "warning", "drift": "warning", "scour": "critical"}
_LARGEST = 1e30  # past this a value is a logger's mark for "none", and its square would overflow
_FAULT_READINGS = 10


class Monitor(Protocol):
    """Made as `Monitor(name, settings, unit)`. It is handed the time, and does no I/O.

    Its Settings' `inputs()` gives a key and a channel for each input; with `reads_devices`, a
    device's raw value may stand for a channel. `note` gets all but the first, at every scan, and
    `step` follows if the first was polled. While a monitor has a `poll_every_s`, the devices that feed
    it are polled that often. Its module's FREE_KEYS are those that spare what it has learned.
    """

    columns: tuple[str, ...]
    training: bool
    left: list[Condition]  # findings that it can no longer follow

    @property
    def watching(self) -> bool:
        """It has learned enough to raise its own alarms."""

    def note(self, time_s: float, values: list[float]) -> None: ...
    def step(self, time_s: float, y: float, time_known: bool) -> Estimate: ...
    def finish_training(self) -> None: ...
    def conditions(self) -> Iterator[Condition]: ...
    def rebaseline(self) -> None: ...
    def move_clock(self, move: Callable[[float], float]) -> None: ...
    def describe(self) -> dict[str, Any]: ...
    def save(self) -> dict[str, Any]: ...
    def restore(self, saved: Mapping[str, Any]) -> None: ...


def _lasting(conditions: Iterable[Condition]) -> dict[str, str]:
    """Findings of damage done. A warning of scour is only a forecast."""
    done = (c for c in conditions if c.kind in _LASTING)
    return {c.kind: c.text for c in done if c.severity in ("critical", _LASTING[c.kind])}


def free_keys(model: str) -> tuple[str, ...]:
    return tuple(getattr(import_module(MONITORS[model]), "FREE_KEYS", ()))


class MonitorRunner:
    def __init__(self, name: str, entry: MonitorEntry, unit: str, meaning: str = "") -> None:
        """`meaning` stands for the calibration of its channels."""
        self.name, self.entry, self.unit, self.meaning = name, entry, unit, meaning
        self.channels = [channel for _, channel in entry.settings.inputs()]
        self.carried: dict[str, str] = {}  # kind -> text; only `rebaseline` ends these
        self.fault, self.fault_readings = "", 0
        self.fit_id = ""
        self.start({})

    def start(self, tuned: Mapping[str, Any]) -> None:
        """Begins with an empty model."""
        self.tuned = dict(tuned)
        module = import_module(MONITORS[self.entry.model])
        self.monitor: Monitor = module.Monitor(self.name, self._settings(tuned), self.unit)

    def _settings(self, tuned: Mapping[str, Any]) -> Any:
        """Tuned values fill the keys that the configuration leaves open."""
        given = self.entry.settings
        return given._replace(
            **{
                key: tuple(value) if isinstance(value, list) else value
                for key, value in tuned.items()
                if getattr(given, key, 0) is None
            }
        )

    def _signature(self, tuned: Mapping[str, Any]) -> Any:
        """All that saved state depends on. Keys at their default are left out, so more can come."""
        settings = self._settings(tuned)
        free = free_keys(self.entry.model)
        roles = [key for key, _ in settings.inputs() if key not in free]
        shape = {
            key: value
            for key, value in settings._asdict().items()
            if key not in (*roles, *_FREE_KEYS, *free)
            and value != settings._field_defaults.get(key)
        }
        return json.loads(json.dumps([self.entry.model, roles, shape]))

    def step(self, time_s: float, values: Mapping[str, float], time_known: bool) -> Estimate | None:
        """`values` holds the channels that were polled. None if its own was not among them."""
        found = [values.get(channel, math.nan) for channel in self.channels]
        y, *inputs = [value if abs(value) < _LARGEST else math.nan for value in found]
        try:
            self.monitor.note(time_s, inputs)
            if self.channels[0] not in values:
                return None
            estimate = self.monitor.step(time_s, y, time_known)
        except Exception as error:  # whatever it is, the other monitors must go on
            log(f"monitor {self.name} failed, and learns afresh: {error!r}")
            self.fault = f"the monitor failed and is learning afresh: {error!r}"
            self.fault_readings = _FAULT_READINGS
            training = self.monitor.training
            self._replace_model(self.tuned)
            self.monitor.training = training
            return Estimate(math.nan, math.nan)
        self.fault_readings = max(self.fault_readings - 1, 0)
        if self.monitor.left:
            self.carry(self.monitor.left)
            self.monitor.left = []
        return estimate

    def _replace_model(self, tuned: Mapping[str, Any]) -> None:
        try:
            self.carry(self.monitor.conditions())
        except (ArithmeticError, ValueError):
            log(f"monitor {self.name} could not say what it had found")
        self.start(tuned)

    def carry(self, conditions: Iterable[Condition]) -> None:
        """Keeps findings alive after their model is gone: a new one takes damage for normal."""
        self.carried |= _lasting(conditions)

    def conditions(self) -> Iterable[Condition]:
        found = {k: Condition(self.name, k, _LASTING[k], text) for k, text in self.carried.items()}
        if self.fault_readings:
            found["sensor"] = Condition(self.name, "sensor", "warning", self.fault)
        for c in self.monitor.conditions():  # a finding on top of one that is carried is news
            if c.kind not in self.carried or _lasting([c]):
                found[c.kind] = c._replace(stage=c.stage + (c.kind in self.carried))
        return found.values()

    def rebaseline(self) -> None:
        self.carried = {}
        self.monitor.rebaseline()

    def move_clock(self, move: Callable[[float], float]) -> None:
        self.monitor.move_clock(move)

    def describe(self) -> dict[str, Any]:
        head = {"model": self.entry.model, "value": self.channels[0], "unit": self.unit}
        return head | self.monitor.describe()

    def model_state(self) -> dict[str, Any]:
        signature = self._signature(self.tuned)
        return {"signature": signature, "tuned": self.tuned, "state": self.monitor.save()}

    def save(self) -> dict[str, Any]:
        return {
            **self.model_state(),
            "meaning": self.meaning,
            "carried": self.carried,
            "found": _lasting(self.monitor.conditions()),
            "fault": [self.fault, self.fault_readings],
            "fit_id": self.fit_id,
        }

    def restore(self, saved: Mapping[str, Any]) -> bool:
        """False if the saved model does not fit today's settings, and was left."""
        self.carried, self.fit_id = dict(saved["carried"]), saved["fit_id"]
        self.fault, self.fault_readings = saved["fault"]
        if saved["meaning"] != self.meaning or not self._fits(saved):
            self.carried |= saved["found"]
            return False
        self.start(saved["tuned"])
        self.monitor.restore(saved["state"])
        return True

    def _fits(self, saved: Mapping[str, Any]) -> bool:
        return bool(saved["signature"] == self._signature(saved["tuned"]))

    def warm(self, fit: Mapping[str, Any]) -> list[str]:
        """Starts from what `fit` wrote, once. Returns a note if there is something to say."""
        if fit["id"] == self.fit_id:
            return []
        if not self._fits(fit):
            return [f"monitor {self.name} ignores its fit, which was made for other settings"]
        self._replace_model(fit["tuned"])
        self.monitor.restore(fit["state"])
        self.fit_id = fit["id"]
        return [f"monitor {self.name} starts from its fit"]
