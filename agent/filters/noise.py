"""What a model leaves unexplained: white noise plus an AR(1) residual, of learned size and shape.

Variances are in units of S, which is about the variance of a one-step forecast error. Gains then
do not depend on S, and nothing depends on the unit of the readings (West and Harrison 1997, 4.5).
"""

from math import exp, sqrt

_FIRST_TIME = 10  # readings: the correlation time that learning starts from
_PACE_GAIN = 0.01  # at least, so that a new sampling interval is followed in some 100 readings
_LEAST_STEP, _MOST_STEP = 0.01, 3.0  # of the usual interval: what a burst or a gap counts as
_UNIT_READINGS = 30  # then the step that S refers to is fixed, so that S keeps its meaning
_FINEST_DIGIT = 1e-6  # past the sixth decimal, digits are taken for rounding error
_FEWEST_CHANGES = 3  # the first few may be damage, and not the instrument's last digit
_VAGUE_Q = 4.0  # past this the prior makes up most of Q, and e says little about the noise
_CLIP_DOF = 10  # before this, S is too unsure to clip or scale an error by
_LEAST_SHARE, _LEAST_S = 1e-12, 1e-36  # of a reading, and outright: S stays above 0 in 32 bits
_GAIN, _GAIN_READINGS = 6, 60  # the shape's gain starts at 0.1, and halves in this many readings
_LEAST_GAIN = 0.002  # so that the shape still follows the seasons
_RESIDUAL_SD = 2.0  # a larger residual may be damage, and counts as this
_MOST_REACH = 6.0  # bounds the steps of a long correlation time, which would run away
_LONGEST_S, _LONGEST_STEPS = 5 * 86400.0, 30  # a residual slower than both would hide a drift
_LEAST_RATIO, _MOST_RATIO = 0.2, 10  # neither part may vanish, or it could not be learned back


def _within(value: float, low: float, high: float) -> float:
    return high if value > high else low if value < low else value


class Noise:
    SAVED = (
        ("S", "S"), ("n", "n"), ("ratio", "ratio"), ("time_s", "time_s"), ("step_s", "step_s"),
        ("unit_s", "unit_s"), ("count", "count"), ("last_z", "last_z"), ("last_y", "last_y"),
        ("resolution", "resolution"), ("changes", "changes"),
    )  # fmt: skip

    def __init__(
        self,
        sd: float = 0.0,
        dof: float = 0.0,
        memory: float = 100.0,
        ratio: "float | None" = None,
        time_s: "float | None" = None,
        unit_s: float = 0.0,
        clip_sd: float = 3.0,
    ) -> None:
        """`sd` with `dof` degrees of freedom is the prior; n is forgotten past `memory` readings.

        `ratio` is the residual's standard deviation over that of the white noise, and `time_s`
        its correlation time. Either is learned from the innovations if it is None. S refers
        to a step of `unit_s`, by default the first readings' spacing. An error counts towards S
        as `clip_sd` standard deviations at most.
        """
        self.S, self.n, self.memory = sd * sd, dof, memory
        self.has_prior = sd > 0
        self.learns_ratio, self.learns_time = ratio is None, time_s is None
        self.ratio = 1.0 if ratio is None else ratio
        self.time_s = time_s or 0.0
        self.step_s = 0.0  # the usual time between readings
        self.unit_s, self.finds_unit = unit_s, not unit_s
        self.clip = clip_sd * clip_sd
        self.count = self.changes = 0
        self.last_z = self.last_y = 0.0
        self.resolution = 0.0  # the smallest change seen between two readings

    def pace(self, dt_s: float) -> None:
        """Follows the sampling interval, slowly, so that a gap hardly moves it."""
        if dt_s <= 0:
            return
        if not self.step_s:
            self.step_s = dt_s
            self.time_s = self.time_s or _FIRST_TIME * dt_s
        if dt_s != self.step_s:
            gain = max(_PACE_GAIN, 1 / (self.count + 1))
            self.step_s *= min(max(dt_s / self.step_s, _LEAST_STEP), _MOST_STEP) ** gain
        if self.finds_unit and self.count < _UNIT_READINGS:
            self.unit_s = self.step_s

    def variances(self) -> "tuple[float, float]":
        """Of the white noise, and of the residual once it is stationary."""
        square = self.ratio * self.ratio
        fresh = 1.0 - exp(-2.0 * self.unit_s / self.time_s) if self.step_s else 1.0
        white = 1.0 / (1.0 + square * fresh)
        return white, white * square

    def unit(self) -> float:
        """The error that counts as 1: √S, or more if the instrument's last digit is that coarse."""
        grain = self._grain()
        if not grain:  # go by the digits
            grain, y = 1.0, self.last_y
            while grain > _FINEST_DIGIT and abs(y / grain - round(y / grain)) > _FINEST_DIGIT:
                grain /= 10
            grain = min(grain, abs(y))
        sd = sqrt(self.S)
        return sd if sd > grain / 2 else grain / 2

    def _grain(self) -> float:
        return self.resolution if self.changes >= _FEWEST_CHANGES else 0.0

    def decay(self, dt_s: float) -> float:
        return exp(-dt_s / self.time_s) if self.time_s else 1.0

    def learn(self, y: float, e: float, Q: float, residual: float, reshape: float) -> None:
        """From a reading y, its innovation e of variance Q S, and the residual predicted for it."""
        self.count += 1
        square = e * e / Q
        weight = 1.0
        if not self.has_prior and (Q > _VAGUE_Q or self.count == 1):
            weight = _VAGUE_Q / Q if self.count > 1 else 0.0
        if self.n > _CLIP_DOF and self.S > 0:
            if square > self.clip * self.S:
                square = self.clip * self.S
            if reshape and self.ratio and self.step_s:
                self._reshape(sqrt(square / self.S) * (1 if e > 0 else -1), residual, reshape)
        if weight and self.memory:
            n = self.n + weight
            self.S = (self.n * self.S + weight * square) / n
            self.n = n if n <= self.memory else self.memory
        change = abs(y - self.last_y) if self.count > 1 else 0.0
        if change and not 0 < self.resolution <= change:
            self.resolution = change
        self.last_y, self.changes = y, self.changes + (change > 0)
        if self.memory and self.count > 1:
            grain, least = (
                self._grain(),
                _LEAST_SHARE * y,
            )  # a uniform error's variance is a twelfth
            self.S = max(self.S, grain * grain / 12, least * least, _LEAST_S)

    def _reshape(self, z: float, residual: float, pace: float) -> None:
        """One step up the likelihood, with a gain that fades so that damage cannot steer it.

        Innovations that follow each other call for more residual and less white noise. Those
        that follow the residual call for a longer correlation time.
        """
        gain, step_s = _GAIN / (_GAIN_READINGS + self.count), self.step_s
        gain = pace * (gain if gain > _LEAST_GAIN else _LEAST_GAIN)
        if self.learns_ratio:
            self.ratio *= exp(gain * z * self.last_z)
        if self.learns_time:
            spread = sqrt(self.variances()[1] * self.S)
            scaled = _within(residual / spread, -_RESIDUAL_SD, _RESIDUAL_SD) if spread else 0.0
            reach = _within(sqrt(self.time_s / step_s), 0.0, _MOST_REACH) / 2
            longest = _LONGEST_STEPS * step_s
            longest = longest if longest > _LONGEST_S else _LONGEST_S
            time_s = _within(self.time_s * exp(gain * z * scaled * reach), step_s, longest)
            if self.learns_ratio:  # the share of each step that is residual stays as it was
                self.ratio *= sqrt(time_s / self.time_s)
            self.time_s = time_s
        if self.learns_ratio:
            self.ratio = _within(self.ratio, _LEAST_RATIO, _MOST_RATIO * sqrt(self.time_s / step_s))
        self.last_z = z
