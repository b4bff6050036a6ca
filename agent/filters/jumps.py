"""Finds sudden, lasting steps, with a threshold taken from the channel's own past.

Real structures stick and slip, so their forecast errors have far heavier tails than a Gaussian.
"""

from math import sqrt

from agent.filters.quantiles import PEAKS, Peaks

_FAST_S = 290  # just under five minutes, so that jitter does not make such sampling fast
_CONFIRM, _CONFIRM_FAST = 3, 5  # readings; at fast sampling, three lorries in a row do happen
_OVER_SMALLEST = 1.5  # caps the mean error, or one or two large errors would make a step


def readings_to_confirm(step_s: float) -> int:
    """How long a step has to last."""
    return _CONFIRM_FAST if step_s < _FAST_S else _CONFIRM


class Jumps(Peaks):
    SAVED = (("recent", "recent"), ("peaks", "peaks"), ("count", "count"))

    def __init__(self) -> None:
        # For each recent reading: √Q, then the errors of it and of each later reading against the
        # model as it was before it.
        self.recent: list[list[float]] = []
        super().__init__()

    def measure(self, blind: "list[float]", Q: float, readings: int) -> float:
        """The step that all of the last readings show, scaled as an error of variance 1 S.

        `blind` is this reading's error against the model as it was before each of the last ones.
        """
        self.recent = recent = self.recent[1 - readings :]
        recent.append([sqrt(Q)])
        for i in range(-min(len(recent), len(blind)), 0):
            recent[i].append(blind[i])
        root_q, errors = recent[0][0], recent[0][1:]
        low, high = min(errors), max(errors)
        if len(errors) < readings or low * high <= 0:
            return 0.0
        mean, most = sum(errors) / readings, _OVER_SMALLEST * (low if low > 0 else high)
        return (most if abs(most) < abs(mean) else mean) / root_q

    def least_error(self, threshold: float) -> float:
        """A step that begins with less neither passes the threshold nor is among the peaks."""
        least = self.peaks[-1] if len(self.peaks) > PEAKS else 0.0
        return (least if least < threshold else threshold) / _OVER_SMALLEST

    def skip(self) -> None:
        """The last reading shows the same step as the one before it, and not another."""
        self.recent[-1][1] = 0.0
