"""How large a healthy channel's scores may be: by theory, and by its own past."""

from math import exp, log, pi, sqrt

PEAKS = 24  # enough to give the tail's scale to about a fifth
_TAIL_PARTS = 8  # only the largest eighth of the values count as the tail
_FEWEST_PEAKS = 2  # the largest is not trusted, so a scale needs a second
_MOST_EXPONENT = 60.0  # keeps exp within a 32-bit float


def normal_square(p: float) -> float:
    """The square of the two-sided normal quantile, for small p."""
    u = -2 * log(p)
    return u - log(u * pi / 2) * (1 - 1 / u)


def student_square(p: float, dof: float) -> float:
    """The same for Student's, which is larger. Good to a few per cent."""
    return dof * (exp(min(normal_square(p) * (dof - 1.5) / (dof - 1) ** 2, _MOST_EXPONENT)) - 1)


class Peaks:
    """Extrapolates the largest values seen so far: peaks over threshold, on their squares."""

    SAVED: "tuple[tuple[str, str], ...]" = (("peaks", "peaks"), ("count", "count"))

    def __init__(self) -> None:
        self.peaks: list[float] = []  # largest first
        self.count = 0

    def learn(self, size: float) -> None:
        self.count += 1
        if len(self.peaks) <= PEAKS or size > self.peaks[-1]:
            self.peaks = sorted(self.peaks + [size], reverse=True)[: PEAKS + 1]

    def level(self, chance: float) -> float:
        """The size that a healthy value passes with this chance."""
        k = min(PEAKS, self.count // _TAIL_PARTS)
        if k < _FEWEST_PEAKS:
            return 0.0
        squares = [peak * peak for peak in self.peaks[1 : k + 1]]
        # The largest counts as the second: one outlier, or one real step, must not set the scale.
        excess = squares[0] + sum(squares) - (k + 1) * squares[-1]
        # The predictive quantile, which allows for the tail's scale being an estimate.
        beyond = max(float((k / (self.count * chance)) ** (1 / k)) - 1, 0.0)
        return sqrt(squares[-1] + excess * beyond)
