"""The keys of a `dlm` monitor."""

from typing import Annotated, NamedTuple

from agent.base.times import DAY_S, YEAR_S
from agent.monitors.dlm.reliability import ReliabilitySettings
from agent.monitors.regression.monitor import MAX_REGRESSORS, Span
from drivers.settings import Between, Positive, Seconds, SettingError

_PERIODS_S = (DAY_S, DAY_S / 2, DAY_S / 3, 7 * DAY_S, 3.5 * DAY_S)


class Settings(NamedTuple):
    value: str
    temperature: tuple[str, ...] = ()
    false_alarms_per_year: Annotated[float, Between(1e-4, 1e6)] = 1.0
    learn_for: Seconds | None = None
    reliability: ReliabilitySettings | None = None
    periods: tuple[Span, ...] | None = None
    # The shortest stands in for the temperature itself where readings are so close together that
    # its changes are mostly the thermometer's noise, which would pull its coefficient to zero.
    temperature_lags: tuple[Span, ...] = (600.0, 3 * 3600.0, DAY_S)
    trend: bool = True
    discount: Annotated[float, Between(0.01, 1)] = 0.997
    discount_per: Span = DAY_S
    residual_ratio: Annotated[float, Between(0, 1e6)] | None = None
    residual_time: Span | None = None
    noise_memory: Annotated[int, Between(20, 10**9)] = 100
    smooth: Annotated[int, Between(0, 1000)] = 0
    prior_mean: tuple[float, ...] | None = None
    prior_variance: Positive | None = None
    prior_noise_sd: Annotated[float, Between(1e-30, 1e30)] | None = None
    prior_dof: Positive = 1.0

    def check(self) -> None:
        if self.value in self.temperature:
            raise SettingError("the value cannot explain itself", "temperature")
        if self.regressor_count() > MAX_REGRESSORS:
            raise SettingError(f"periods and temperatures make over {MAX_REGRESSORS} coefficients")
        prior = (self.prior_mean, self.prior_variance, self.prior_noise_sd)
        if None in prior and any(part is not None for part in prior):
            raise SettingError("prior_mean, prior_variance and prior_noise_sd go together")
        if self.prior_mean is not None and len(self.prior_mean) != 1 + 2 * len(self.periods_s()):
            raise SettingError("give the level, then cosine and sine for each period", "prior_mean")

    def periods_s(self) -> tuple[float, ...]:
        if self.periods is not None:
            return self.periods
        # With no thermometer, the seasons have to stand for the temperature.
        return _PERIODS_S if self.temperature else (*_PERIODS_S, YEAR_S)

    def regressor_count(self) -> int:
        thermal = len(self.temperature) + len(self.temperature_lags) if self.temperature else 0
        return 2 * len(self.periods_s()) + thermal

    def inputs(self) -> list[tuple[str, str]]:
        """Each channel with the key that names it, the value first."""
        return [("value", self.value)] + [("temperature", name) for name in self.temperature]

    def stored(self) -> tuple[str, ...]:
        """The model's own columns that go into the journal."""
        return ("beta",) if self.reliability else ()
