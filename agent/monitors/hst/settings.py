"""The keys of an `hst` monitor."""

from typing import Annotated, Literal, NamedTuple

from agent.base.times import DAY_S
from agent.monitors.hst.basis import Basis
from agent.monitors.regression.monitor import MAX_REGRESSORS, Span
from drivers.settings import Between, NotNegative, Seconds, SettingError

# Before any tuning, as ratios to the standard deviation of a forecast one week ahead.
TREND_RATIO, WANDER_RATIO = 1.0, 0.1

Ratio = Annotated[float, Between(0, 1e6)]


class Settings(NamedTuple):
    value: str
    level: str | None = None
    temperature: tuple[str, ...] = ()
    false_alarms_per_year: Annotated[float, Between(1e-4, 1e6)] = 0.25
    learn_for: Seconds | None = None
    form: Literal["lagged", "paper", "full"] = "lagged"
    median: Literal["day", "month"] | None = None
    level_range: tuple[float, ...] | None = None
    level_lags: tuple[Span, ...] = (3 * DAY_S, 15 * DAY_S, 60 * DAY_S, 240 * DAY_S)
    temperature_lags: tuple[Span, ...] = (2 * DAY_S, 10 * DAY_S, 45 * DAY_S)
    prior_ratio: Annotated[float, Between(1e-3, 1e6)] | None = None
    residual_ratio: Ratio | None = None
    residual_time: Span | None = None
    wander_ratio: Ratio | None = None
    trend_ratio: Annotated[float, Between(1e-6, 1e6)] | None = None
    noise_sd: Annotated[float, Between(1e-15, 1e15)] | None = None
    process_noise: NotNegative | None = None

    def check(self) -> None:
        if self.value in (self.level, *self.temperature):
            key = "level" if self.value == self.level else "temperature"
            raise SettingError("the value cannot explain itself", key)
        span = self.level_range
        if span is not None and (len(span) != 2 or span[0] >= span[1]):
            raise SettingError("give the lowest and the highest level, in order", "level_range")
        others = ("residual_ratio", "residual_time", "wander_ratio", "trend_ratio")
        for key in ("noise_sd", "process_noise") if self.form == "lagged" else others:
            if getattr(self, key) is not None:
                raise SettingError(f"does not apply to the form {self.form!r}", key)
        if len(self.basis().terms) > MAX_REGRESSORS:
            raise SettingError(f"temperatures and lags make over {MAX_REGRESSORS} coefficients")

    def basis(self) -> Basis:
        temperatures = self.temperature if self.form == "lagged" else ()
        level = self.level is not None, self.level_range, self.level_lags
        return Basis(self.form, *level, temperatures, self.temperature_lags)

    def inputs(self) -> list[tuple[str, str]]:
        level = [] if self.level is None else [("level", self.level)]
        return [("value", self.value), *level, *(("temperature", t) for t in self.temperature)]

    def stored(self) -> tuple[str, ...]:
        return ("irreversible",)
