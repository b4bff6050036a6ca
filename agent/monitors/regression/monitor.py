"""What monitors built on a tracked regression share: learning, gaps in inputs, doubtful time.

While an input is missing or the clock is doubtful, the model is left untouched, since it would
learn falsehoods. A stand-in without inputs learns meanwhile, and is dropped afterwards. Until it
has learned, a guard watches for gross steps.
"""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Annotated, Any, NamedTuple

from agent.alarms.conditions import Condition, amount
from agent.base.records import Estimate
from agent.base.times import format_time
from agent.filters import state
from agent.filters.dlm import Dlm
from agent.filters.tracker import ChangeDetector
from agent.monitors.inputs import Input
from agent.monitors.regression.gross_steps import GrossStepTest
from agent.monitors.regression.run import ModelRun
from drivers.settings import Between, Seconds

Span = Annotated[Seconds, Between(0.001, math.inf)]
MAX_REGRESSORS = 60
FEWEST_READINGS = 20  # below this, not even a finished training arms a monitor


class Sample(NamedTuple):
    time_s: float
    regressors: list[float]
    y: float


class RegressionMonitor:
    columns: tuple[str, ...] = ()

    def __init__(self, name: str, settings: Any, unit: str, inputs: Sequence[Input]) -> None:
        self.name, self.settings, self.unit, self.inputs = name, settings, unit, inputs
        self.training = False  # set while history is fed in, which must raise nothing
        self.main = self._new_run()
        self.stand_in: ModelRun | None = None
        self.guard = GrossStepTest()
        self.lead = 0.0  # by how much the stand-in's recent forecasts were the better
        self.left: list[Condition] = []  # by the guard or a stand-in, for the post to carry

    def make_model(self) -> Dlm:
        raise NotImplementedError

    def regressors(self, time_s: float, with_inputs: bool = True) -> list[float]:
        raise NotImplementedError

    def has_learned(self, count: int, span_s: float) -> bool:
        raise NotImplementedError

    def explain(self, time_s: float, made: Sequence[float], taken: bool) -> Mapping[str, float]:
        """The model's own columns. `taken` says whether the main model has just had a reading."""
        raise NotImplementedError

    def samples(self, time_s: float, y: float) -> list[Sample]:
        """What the main model is to take in, now that this reading has come."""
        return [Sample(time_s, self.regressors(time_s), y)]

    def _new_run(self) -> ModelRun:
        return ModelRun(
            lambda: ChangeDetector(self.make_model(), self.settings.false_alarms_per_year)
        )

    def note(self, time_s: float, values: Sequence[float]) -> None:
        """The inputs, in the order of the settings; NaN for one that has nothing new."""
        for held, value in zip(self.inputs, values, strict=False):
            held.note(time_s, value)

    def inputs_are_fresh(self, time_s: float) -> bool:
        step_s = self.main.detector.model.noise.step_s
        return all(held.is_fresh(time_s, step_s) for held in self.inputs)

    def step(self, time_s: float, y: float, time_known: bool = True) -> Estimate:
        main = self.main
        if main.is_repeat(time_s, y):
            return Estimate(
                main.made[0], main.made[1], False, self.explain(time_s, main.made, False)
            )
        taken = time_known and not math.isnan(y) and self.inputs_are_fresh(time_s)
        if taken:
            self._dismiss_stand_in()
            made, spike = self._take(time_s, y)
        else:
            made, spike = self._stand_in(time_s, y, main.forecast(time_s, self.regressors(time_s)))
        if not math.isnan(y):
            self._guard(time_s, y, on_duty=not taken and main.armed and not self.watching)
        return Estimate(*made, spike, self.explain(time_s, made, taken))

    def _guard(self, time_s: float, y: float, on_duty: bool) -> None:
        found = self.guard.step(time_s, y)
        if found and on_duty:
            (onset_s, before), unit = found, self.unit
            text = (
                f"{self.settings.value} has shifted by {amount(y - before, unit, signed=True)} "
                f"since {format_time(int(onset_s))}: measured {amount(y, unit)}, before that "
                f"{amount(before, unit)}; an input or the true time was missing"
            )
            self.left.append(Condition(self.name, "shift", "warning", text))

    def _take(self, time_s: float, y: float) -> tuple[tuple[float, float], bool]:
        for sample in self.samples(time_s, y):
            made = self._feed(self.main, *sample)
            if sample.time_s == time_s:
                return made, self.main.detector.spike
        return self.main.forecast(time_s, self.regressors(time_s)), False  # it waits in a median

    def _feed(
        self, run: ModelRun, time_s: float, regressors: list[float], y: float
    ) -> tuple[float, float]:
        made = run.step(time_s, regressors, y)
        if not run.armed and not self.training and run.count >= FEWEST_READINGS:
            span_s, wanted_s = run.last_s - run.first_s, self.settings.learn_for
            learned = self.has_learned(run.count, span_s)
            if learned if wanted_s is None else span_s >= wanted_s:
                run.arm()
        return made

    def _stand_in(
        self, time_s: float, y: float, blind: tuple[float, float]
    ) -> tuple[tuple[float, float], bool]:
        """The better of the main model's blind forecast and the stand-in's, and a spike flag."""
        if self.stand_in is None and math.isnan(y):
            return blind, False
        run = self.stand_in = self.stand_in or self._new_run()
        regressors = self.regressors(time_s, with_inputs=False)
        better = math.isnan(blind[1]) or (self.lead > 0 and run.count > FEWEST_READINGS)
        if math.isnan(y) or run.is_repeat(time_s, y):
            made = run.forecast(time_s, regressors)
            return (made if better and math.isnan(y) else blind), False
        made = self._feed(run, time_s, regressors, y)
        if not math.isnan(gain := abs(y - blind[0]) - abs(y - made[0])):
            self.lead += (gain - self.lead) / 10
        return (made if better else blind), run.detector.spike

    def _dismiss_stand_in(self) -> None:
        if self.stand_in:
            self.left += self.stand_in.conditions(self.name, self.settings.value, self.unit)
            self.stand_in, self.lead = None, 0.0

    def finish_training(self) -> None:
        self.training = False
        if self.main.count >= FEWEST_READINGS:
            self.main.arm()

    def conditions(self) -> Iterator[Condition]:
        for run in self._runs():
            yield from run.conditions(self.name, self.settings.value, self.unit)

    def rebaseline(self) -> None:
        for run in self._runs():
            run.detector.rebaseline()

    def move_clock(self, move: Callable[[float], float]) -> None:
        for run in self._runs():
            run.move_clock(move)
        for held in self.inputs:
            held.move_clock(move)
        self.guard.move_clock(move)

    def _runs(self) -> list[ModelRun]:
        return [self.main, self.stand_in] if self.stand_in else [self.main]

    @property
    def watching(self) -> bool:
        return (self.stand_in or self.main).armed

    def describe(self) -> dict[str, Any]:
        run = self.stand_in or self.main
        size, sd, _ = run.detector.departure()
        known = [None if math.isnan(value) else value for value in run.made]
        return {
            "state": "watching" if self.watching else "learning",
            "stand_in": run is self.stand_in,
            "readings": run.count,
            "forecast": known[0],
            "sd": known[1],
            "departure": size,
            "departure_sd": sd,
        }

    def save(self) -> dict[str, Any]:
        return {
            "main": state.save(self.main),
            "stand_in": state.save(self.stand_in),
            "lead": self.lead,
            "guard": state.save(self.guard),
            "inputs": state.save(list(self.inputs)),
        }

    def restore(self, saved: Mapping[str, Any]) -> None:
        state.restore(self.main, saved["main"])
        state.restore(self.guard, saved["guard"])
        self.stand_in, self.lead = None, saved["lead"]
        if saved["stand_in"]:
            self.stand_in = self._new_run()
            state.restore(self.stand_in, saved["stand_in"])
        for held, each in zip(self.inputs, saved["inputs"], strict=True):
            state.restore(held, each)
