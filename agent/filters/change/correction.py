"""Improves a filter's next forecast from its own recent errors, and sets the band by them.

No model has quite the right lags and noise, so its errors are correlated. A small regression,
learned as it goes, takes that out.
"""

from math import exp, sqrt

from agent.filters.steps import ORDINARY, SPIKE

_PRIOR = 0.1  # the variance of each weight
_WANDER = 1e-6  # that each gains at a reading, so that it goes on adapting
_GAP = 2.5  # usual intervals; after a longer one, the last error says nothing
_CLIP = 9.0  # three standard deviations, squared
_BAND_READINGS, _LEAD_READINGS = 15, 50
_Z, _MISSES = 1.96, 0.05  # the band is widened or narrowed until it misses this share
_WIDER, _NARROWER = exp(0.02 * (1 - _MISSES)), exp(-0.02 * _MISSES)
_NARROWEST, _WIDEST = 0.8, 3.0
_LEAST_SHARE = 0.01  # of the filter's own variance, which allows for the instrument's last digit


class Correction:
    SAVED = (
        ("weights", "weights"), ("C", "C"), ("last", "last"), ("since", "since"),
        ("square", "square"), ("widen", "widen"), ("lead", "lead"),
    )  # fmt: skip

    def __init__(self) -> None:
        self.weights = [0.0, 0.0, 0.0]
        self.C = [_PRIOR, 0.0, 0.0, _PRIOR, 0.0, _PRIOR]  # the upper half of their covariance
        self.last: list[float] = []  # the last reading, the filter's error there, and its change
        self.since = 0.0  # usual intervals since that reading
        self.square = 0.0  # the recent mean of squared errors, each over its Q
        self.widen = 1.0
        self.lead = 0.0  # by how much corrected forecasts have been better of late; else none is

    def step(
        self, steps: float, y: float, f: float, Q: float, S: float, reading: int
    ) -> tuple[float, float]:
        """The forecast of y and its standard deviation, from the filter's f of variance Q S.

        `steps` is the time since the last call, in usual intervals. `reading` is what the step
        test made of it: a spike or a step teaches nothing but that the band missed.
        """
        self.since += steps
        square, least = self.square or S, _LEAST_SHARE * S
        square = square if square > least else least
        made, spread, follows = f, sqrt(square * Q), self.last and self.since < _GAP
        if follows:
            last_y, a, c = self.last
            b, (p, q, r) = f - last_y, self.weights
            full = p * a + q * b + r * c
            made += full if self.lead > 0 else 0.0
        error, widen = y - made, self.widen
        size = abs(error)
        if size > _Z * widen * spread:
            self.widen *= _WIDER if widen < _WIDEST else 1.0
        elif widen > _NARROWEST:
            self.widen *= _NARROWER
        if reading != ORDINARY:
            self.last = self.last if reading == SPIKE else []
            return made, widen * spread
        if follows:
            # Huber's weight: a large error counts by its size, not its square.
            left = abs(y - f - full)
            self._learn(a, b, c, y - f - full, spread * (left if left > spread else spread))
            self.lead += ((abs(y - f) - left) / (spread + abs(full)) - self.lead) / _LEAD_READINGS
        new, most = error * error / Q, _CLIP * square
        self.square = square + ((new if new < most else most) - square) / _BAND_READINGS
        self.last, self.since = [y, y - f, y - last_y if follows else 0.0], 0.0
        return made, widen * spread

    def _learn(self, a: float, b: float, c: float, error: float, variance: float) -> None:
        """Recursive least squares, written out since it runs at every reading."""
        (aa, ab, ac, bb, bc, cc), (p, q, r) = self.C, self.weights
        u, v, w = aa * a + ab * b + ac * c, ab * a + bb * b + bc * c, ac * a + bc * b + cc * c
        total = variance + abs(a * u + b * v + c * w)
        i, j, k = u / total, v / total, w / total
        self.weights = [p + i * error, q + j * error, r + k * error]
        aa, bb, cc = aa - i * u + _WANDER, bb - j * v + _WANDER, cc - k * w + _WANDER
        self.C = [aa, ab - i * v, ac - i * w, bb, bc - j * w, cc]
