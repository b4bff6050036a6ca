"""Finds sudden, lasting steps, with a threshold taken from the channel's own past.

Real structures stick and slip, so their forecast errors have far heavier tails than a Gaussian.
The threshold extrapolates the largest steps seen so far (peaks over threshold, exponential tail).
"""

from math import sqrt

_PEAKS = 24  # enough to give the tail's scale to about a fifth
_TAIL_PARTS = 8  # only the largest eighth of the jumps count as the tail
_FEWEST_PEAKS = 2  # the largest is not trusted, so a scale needs a second
_FAST_S = 290  # just under five minutes, so that jitter does not make such sampling fast
_CONFIRM, _CONFIRM_FAST = 3, 5  # readings; at fast sampling, three lorries in a row do happen
_OVER_SMALLEST = 1.5  # caps the mean error, or one or two large errors would make a step


def readings_to_confirm(step_s: float) -> int:
    """How long a step has to last."""
    return _CONFIRM_FAST if step_s < _FAST_S else _CONFIRM


class Jumps:
    SAVED = (("recent", "recent"), ("peaks", "peaks"), ("count", "count"))

    def __init__(self) -> None:
        # For each recent reading: √Q, then the errors of it and of each later reading against the
        # model as it was before it.
        self.recent: list[list[float]] = []
        self.peaks: list[float] = []  # largest first
        self.count = 0

    def measure(self, blind: "list[float]", Q: float, readings: int) -> float:
        """The step that all of the last readings show, scaled as an error of variance 1 S.

        `blind` is this reading's error against the model as it was before each of the last ones.
        """
        self.recent = self.recent[1 - readings :] + [[sqrt(Q)]]
        for entry, error in zip(self.recent[::-1], blind[::-1]):
            entry.append(error)
        root_q, errors = self.recent[0][0], self.recent[0][1:]
        if len(errors) < readings or min(errors) * max(errors) <= 0:
            return 0.0
        return min(sum(errors) / readings, _OVER_SMALLEST * min(errors, key=abs), key=abs) / root_q

    def skip(self) -> None:
        """The last reading shows the same step as the one before it, and not another."""
        self.recent[-1][1] = 0.0

    def learn(self, size: float) -> None:
        self.count += 1
        if len(self.peaks) <= _PEAKS or size > self.peaks[-1]:
            self.peaks = sorted(self.peaks + [size], reverse=True)[: _PEAKS + 1]

    def level(self, chance: float) -> float:
        """The size that a healthy reading passes with this chance."""
        k = min(_PEAKS, self.count // _TAIL_PARTS)
        if k < _FEWEST_PEAKS:
            return 0.0
        base = self.peaks[k]
        # The largest counts as the second: one outlier, or one real step, must not set the scale.
        excess = self.peaks[1] + sum(self.peaks[1:k]) - k * base
        # The predictive quantile, which allows for the tail's scale being an estimate.
        return base + excess * max(float((k / (self.count * chance)) ** (1 / k)) - 1, 0.0)
