"""The sensor node's detector, which has no room for the station's record of the past.

What is found goes into the model's departure state. Forecasts follow it at once, while the level
and coefficients go on describing the old normal. The episode ends when the departure has gone,
or when `rebaseline` makes it part of the level.
"""

from math import sqrt

from agent.filters.dlm import YEAR_S, Dlm
from agent.filters.episode import Episode
from agent.filters.onsets import AGE_S, KIND, MATCH, RAMP, STEP, UNSEEN, WEIGHT, Onsets
from agent.filters.steps import ARMED_RESHAPE, GROSS, ORDINARY, SUDDEN, TAIL_SD, TESTS, StepTest
from agent.filters.steps import SETTLED as SETTLED

_FOLLOW_TIMES = 200  # correlation times in which the departure gains the noise's variance
_LASTING_S = 30 * 86400.0  # a younger drift's rate is too unsure to become the trend
_CLIP_SD = 3.0  # so that no single reading can pass for a drift


class ChangeDetector(StepTest):
    SAVED = (
        ("model", "model"), ("jumps", "jumps"), ("onsets", "onsets"), ("before", "before"),
        ("odd", "odd"), ("episode", "episode"),
    )  # fmt: skip

    def __init__(self, model: Dlm, false_alarms_per_year: float) -> None:
        super().__init__(model, false_alarms_per_year)
        self.onsets, self.episode = Onsets(), Episode()

    def departure(self) -> "tuple[float, float, float]":
        """From the old normal: its size, its standard deviation and its rate a year."""
        x, i = self.model.x, self.model.departure
        return x.m[i], sqrt(max(x.C[i][i], 0.0) * self.model.noise.S), x.m[i + 1]

    def step(
        self, dt_s: float, regressors: "list[float]", y: float, armed: bool
    ) -> "tuple[float, float]":
        """Returns the forecast of y and its scale. Until it is `armed`, all is taken as normal."""
        model = self.model
        self._predict(dt_s, regressors)
        self.onsets.advance(model)
        self.episode.age(dt_s)
        forecast = model.f, model.sd()
        if not (self.settled and model.started):
            model.update(y)
        else:
            self._judge(regressors, y, armed)
        if self.episode.follow(model, dt_s):
            self._end(model.residual)
        elif (
            self.episode.quiet and model.departure_W[1]
        ):  # a drift that is back at normal has ended
            model.x.mix(model.departure + 1, 0.0, 0, 0.0)
            model.departure_W[1] = 0.0
        return forecast

    def _judge(self, regressors: "list[float]", y: float, armed: bool) -> None:
        model, noise = self.model, self.model.noise
        away = 0.0 if self.episode.quiet else model.x.m[model.departure]
        reading = self._screen(regressors, y, noise.unit(), armed, away)
        if reading == SUDDEN:
            if self.episode.quiet:
                self._end(model.residual)
            self._absorb_step(model.departure, regressors, y)
            self._begin(STEP, self.age_s)
        elif reading == GROSS:  # while learning, a step is part of the normal
            self._absorb_step(0, regressors, y)
        if reading != ORDINARY:
            return
        bound = _CLIP_SD * noise.unit() * sqrt(model.Q)
        clipped = min(max(y - model.f, -bound), bound)
        found = self.onsets.observe(model, clipped, self.rate / TESTS, armed)
        calm = not (self.onsets.suspicious or model.departure_W[0])
        model.update(y, tail_sd=TAIL_SD, reshape=(ARMED_RESHAPE if armed else 1.0) * calm)
        if found:
            found = self.onsets.likeliest(found[MATCH])
            size = found[MATCH] / found[WEIGHT]
            model.x.displace(found[UNSEEN], size, 1 / found[WEIGHT] / noise.S)
            self._begin(found[KIND], found[AGE_S])
            if found[KIND] == RAMP:
                model.departure_W[1] = size * size / noise.S / (found[AGE_S] / YEAR_S)
            self._forget_evidence()

    def _forget_evidence(self) -> None:
        super()._forget_evidence()
        self.onsets.tests = []

    def _begin(self, kind: int, age_s: float) -> None:
        model, noise = self.model, self.model.noise
        residual = model.x.m[model.residual] if model.residual else 0.0
        self.episode.found(kind, age_s, model.x.m[model.departure] + residual)
        # The departure follows some twenty times more slowly than the residual does.
        years = max(noise.time_s, noise.step_s) / YEAR_S
        model.departure_W[0] = sum(noise.variances()) / (_FOLLOW_TIMES * years)

    def forget(self, i: int, variance: float) -> None:
        """State i starts again from zero. The evidence for a slow drift is kept."""
        x = self.model.x
        x.mix(i, 0.0, i, 0.0)
        x.C[i][i] = variance
        for test in self.onsets.tests:
            test[UNSEEN][i] = 0.0
        self.jumps.recent, self.before, self.odd = [], [], 0

    def rebaseline(self) -> None:
        """Accepts the present level, and the rate of a lasting drift, as normal."""
        model = self.model
        if model.slope and self.episode.ages_s[RAMP] > _LASTING_S:
            # The drift may as well stop as go on, so its rate is handed over loosely.
            rate = model.x.m[model.departure + 1]
            model.x.mix(model.slope, 1.0, model.departure + 1, 1.0)
            model.x.C[model.slope][model.slope] += rate * rate / (model.noise.S or 1.0)
        self._end(0)
        self._forget_evidence()

    def _end(self, into: int) -> None:
        """What is left of the departure goes to the state `into`."""
        model = self.model
        x, i = model.x, model.departure
        x.mix(into, 1.0, i, 1.0)
        x.mix(i, 0.0, i, 0.0)
        x.mix(i + 1, 0.0, i, 0.0)
        model.departure_W = [0.0, 0.0]
        self.episode.reset()
        self.jumps.recent, self.before = [], []


Tracker = ChangeDetector  # the name under which programs on the sensor node import it
