"""A DLM that passes over spikes, finds steps and drifts, and does not learn them away.

What is found goes into the model's departure state. Forecasts follow it at once, while the level
and coefficients go on describing the old normal. The episode ends when the departure has gone,
or when `rebaseline` makes it part of the level.
"""

from math import sqrt

from agent.filters.dlm import YEAR_S, Dlm
from agent.filters.episode import Episode
from agent.filters.jumps import Jumps, readings_to_confirm
from agent.filters.onsets import AGE_S, KIND, MATCH, RAMP, STEP, UNSEEN, WEIGHT, Onsets

SETTLED = 10  # degrees of freedom before S is good enough to judge a reading by
_DETECTORS = 2  # Jumps and Onsets share the false alarms equally
_MOST_CHANCE = 0.01  # of a false step at one reading, however sparse the readings are
_SPIKE_SD = 4.0  # Gaussian noise passes this once in 16,000 readings
_SPIKE_CHANCE = 0.001  # with heavier tails, a spike must be this rare among the channel's jumps
_JUMP_SD = 2.5  # the least threshold, for a channel with few or small past jumps
_GROSS_SD, _GROSS_LIMITS = 15.0, 3  # a jump past both would spoil the threshold if it were learned
_UNCAPPED_JUMPS = 50  # until then, the threshold is too unsure to cap what it learns from
_RETURN_SHARE = 0.67  # a step that undoes this much of the departure is a return to normal
_RETURN_LIMIT = 0.6  # of the threshold: a return is expected, so it needs less evidence
_ARMED_RESHAPE = 0.1  # once armed, the noise changes shape slowly, or it would absorb damage
_STEP_PRIOR = 100  # times Q at least, so that one state takes nearly all of a step
_DIFFUSE = 1e6  # in units of S: a variance that leaves a state to the next reading
_FOLLOW_TIMES = 200  # correlation times in which the departure gains the noise's variance
_LASTING_S = 30 * 86400.0  # a younger drift's rate is too unsure to become the trend
_CLIP_SD = 3.0  # so that no single reading can pass for a drift
TAIL_SD = 2.5  # a larger error hardly moves the coefficients; see Dlm.update


class ChangeDetector:
    SAVED = (
        ("model", "model"), ("jumps", "jumps"), ("onsets", "onsets"), ("before", "before"),
        ("odd", "odd"), ("episode", "episode"),
    )  # fmt: skip

    def __init__(self, model: Dlm, false_alarms_per_year: float) -> None:
        self.model, self.rate = model, false_alarms_per_year
        self.jumps, self.onsets = Jumps(), Onsets()
        self.before: list[list[float]] = []  # the mean before each recent reading, then its age
        self.odd = 0  # readings since a run of surprises began
        self.episode = Episode()
        self.spike = False  # the last reading was passed over

    def departure(self) -> "tuple[float, float, float]":
        """From the old normal: its size, its standard deviation and its rate a year."""
        x, i = self.model.x, self.model.departure
        return x.m[i], sqrt(max(x.C[i][i], 0.0) * self.model.noise.S), x.m[i + 1]

    @property
    def settled(self) -> bool:
        noise = self.model.noise
        return noise.n >= min(SETTLED, noise.memory) and noise.step_s > 0 and noise.S > 0

    def step(
        self, dt_s: float, regressors: "list[float]", y: float, armed: bool
    ) -> "tuple[float, float]":
        """Returns the forecast of y and its scale. Until it is `armed`, all is taken as normal."""
        model, noise = self.model, self.model.noise
        noise.pace(dt_s)
        model.advance(dt_s)
        self.onsets.advance(model)
        model.carry(self.before)
        for mean in self.before:
            mean[-1] += dt_s
        kept = readings_to_confirm(noise.step_s) - 1
        self.before = self.before[-kept:] + [model.x.m + [0.0]]
        self.episode.age(dt_s)
        model.predict(regressors)
        forecast = model.f, model.sd()
        self.spike = False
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
        model, noise, jumps = self.model, self.model.noise, self.jumps
        chance = min(self.rate * noise.step_s / YEAR_S / _DETECTORS, _MOST_CHANCE)
        unit = noise.unit()
        e, root_q = y - model.f, sqrt(model.Q)
        limit = max(jumps.level(chance), _JUMP_SD * unit)
        blind = [y - model.x.loops.dot(model.F, mean[:-1]) for mean in self.before]
        jump = jumps.measure(blind, model.Q, readings_to_confirm(noise.step_s))
        size = jump * jumps.recent[0][0]
        away = 0.0 if self.episode.quiet else model.x.m[model.departure]
        back = size * away < 0 and abs(size) > _RETURN_SHARE * abs(away)
        # The first forecasts say little about the rest, and neither does a gross jump.
        gross = abs(jump) > max(_GROSS_LIMITS * limit, _GROSS_SD * unit)
        if noise.count > len(model.F) + SETTLED and not gross:
            jumps.learn(min(abs(jump), limit) if jumps.count > _UNCAPPED_JUMPS else abs(jump))
        if armed and abs(jump) > (_RETURN_LIMIT * limit if back else limit):
            model.x.m = self.before[0][:-1]
            age_s = self.before[0][-1]
            if self.episode.quiet:
                self._end(model.residual)
            self._absorb_step(model.departure, regressors, y)
            self._begin(STEP, age_s)
            return
        if gross:  # while learning, a step is part of the normal
            model.x.m = self.before[0][:-1]
            self._absorb_step(0, regressors, y)
            return
        gate = root_q * max(_SPIKE_SD * unit, min(jumps.level(_SPIKE_CHANCE), limit))
        running = 2 <= self.odd < len(blind)
        if running and abs(blind[-1 - self.odd]) < min(gate, abs(e)):
            # It was a spike some readings wide, and all but the first must be unlearned.
            model.x.m, jumps.recent = self.before[-1 - self.odd][:-1], []
            model.predict(regressors)
            model.update(y, tail_sd=TAIL_SD, reshape=0.0)
            self.odd = 0
            return
        surprise = abs(e) > gate
        self.odd = self.odd + 1 if surprise or (running and self.odd + 1 < len(blind)) else 0
        if self.odd == 1:
            self.spike = True
            return
        bound = _CLIP_SD * unit * root_q
        clipped = min(max(e, -bound), bound)
        found = self.onsets.observe(model, clipped, self.rate / _DETECTORS, armed)
        calm = not (self.onsets.suspicious or model.departure_W[0])
        model.update(y, tail_sd=TAIL_SD, reshape=(_ARMED_RESHAPE if armed else 1.0) * calm)
        if self.odd == 2:
            jumps.skip()
        if found:
            found = self.onsets.likeliest(found[MATCH])
            size = found[MATCH] / found[WEIGHT]
            model.x.displace(found[UNSEEN], size, 1 / found[WEIGHT] / noise.S)
            self._begin(found[KIND], found[AGE_S])
            if found[KIND] == RAMP:
                model.departure_W[1] = size * size / noise.S / (found[AGE_S] / YEAR_S)
            self._forget_evidence()

    def _absorb_step(self, state: int, regressors: "list[float]", y: float) -> None:
        """Lets one state alone take up this reading."""
        model = self.model
        model.predict(regressors)
        e = y - model.f
        model.x.m[state] += e
        model.x.C[state][state] += min(max(e * e / model.noise.S, _STEP_PRIOR * model.Q), _DIFFUSE)
        model.predict(regressors)
        model.update(y, learn_noise=False)
        self._forget_evidence()

    def _forget_evidence(self) -> None:
        self.jumps.recent, self.before, self.onsets.tests, self.odd = [], [], [], 0

    def _begin(self, kind: int, age_s: float) -> None:
        model, noise = self.model, self.model.noise
        residual = model.x.m[model.residual] if model.residual else 0.0
        self.episode.found(kind, age_s, model.x.m[model.departure] + residual)
        # The departure follows some twenty times more slowly than the residual does.
        years = max(noise.time_s, noise.step_s) / YEAR_S
        model.departure_W[0] = sum(noise.variances()) / (_FOLLOW_TIMES * years)

    def rescale(self, factors: "list[float]", prior: float) -> None:
        """Each regressor has shrunk by its factor. Its coefficient meets its prior once more."""
        x = self.model.x
        for i, factor in enumerate(factors, 1):
            if factor != 1:
                x.mix(i, factor, i, 0.0)
                x.condition(list(x.C[i]), x.C[i][i] + prior, -x.m[i])
        self._forget_evidence()

    def forget(self, i: int, variance: float) -> None:
        """State i starts again from zero. The evidence for a slow drift is kept."""
        x = self.model.x
        x.mix(i, 0.0, i, 0.0)
        x.C[i][i] = variance
        for test in self.onsets.tests:
            test[UNSEEN][i] = 0.0
        self.jumps.recent, self.before, self.odd = [], [], 0

    def forget_zero(self) -> None:
        """The next reading sets the level, whatever it is."""
        self.model.started = False
        self.model.x.C[0][0] += _DIFFUSE
        self._forget_evidence()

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
