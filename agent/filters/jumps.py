"""Finds sudden, lasting steps, with a threshold taken from the channel's own past.

Real structures stick and slip, so their forecast errors have far heavier tails than a Gaussian.
The threshold extrapolates the largest steps seen so far (peaks over threshold, exponential tail).
"""

from math import sqrt

_PEAKS = 24


def readings_to_confirm(step_s: float) -> int:
    """How long a step has to last. At fast sampling, three lorries in a row do happen."""
    return 5 if step_s < 290 else 3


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
        # The mean, unless one or two large errors make it what it is.
        return min(sum(errors) / readings, 1.5 * min(errors, key=abs), key=abs) / root_q

    def skip(self) -> None:
        """The last reading shows the same step as the one before it, and not another."""
        self.recent[-1][1] = 0.0

    def learn(self, size: float) -> None:
        self.count += 1
        if len(self.peaks) <= _PEAKS or size > self.peaks[-1]:
            self.peaks = sorted(self.peaks + [size], reverse=True)[: _PEAKS + 1]

    def level(self, chance: float) -> float:
        """The size that a healthy reading passes with this chance."""
        k = min(_PEAKS, self.count // 8)
        if k < 2:
            return 0.0
        base = self.peaks[k]
        # The largest counts as the second: one freak, or one real step, must not set the scale.
        excess = self.peaks[1] + sum(self.peaks[1:k]) - k * base
        # The predictive quantile, which allows for the tail's scale being an estimate.
        return base + excess * max(float((k / (self.count * chance)) ** (1 / k)) - 1, 0.0)
