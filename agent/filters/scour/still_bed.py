"""While nothing can happen to the bed, the particles pause and readings are only summed."""

from agent.filters.scour.flow import Water

LONGEST_H = 24.0
_GUST_H = 3.0  # after this, the bed's drift is a random walk


class StillBed:
    """What the particles said at their last step, and what has come since."""

    SAVED = (
        ("mean", "mean"), ("variance", "variance"), ("deepest", "deepest"),
        ("deepest_variance", "deepest_variance"), ("rate", "rate"),
        ("rate_variance", "rate_variance"), ("noise", "noise"), ("alike", "alike"),
        ("span", "span"), ("slow", "slow"), ("fast", "fast"), ("doubt", "doubt"),
        ("busy_h", "busy_h"), ("waters", "waters"), ("sums", "sums"),
    )  # fmt: skip

    def __init__(self, gauges: int) -> None:
        self.mean = self.variance = self.deepest = self.deepest_variance = 0.0
        self.rate = self.rate_variance = 0.0
        self.noise = [0.0] * gauges  # the variance of each one's readings
        self.alike = [1.0] * gauges  # and how many of them are worth one independent reading
        # It may last this many hours, while velocity and doubt stay within these.
        self.span = self.slow = self.fast = self.doubt = 0.0
        self.busy_h = 0.0  # when the bed last moved, or might have
        self.clear()

    def clear(self) -> None:
        self.waters = [0.0] * 4  # hours, and the integrals of depth, velocity and doubt
        # For each gauge: readings, sum of errors, sum of squared differences, last error.
        self.sums = [[0.0] * 4 for _ in self.noise]

    def allows(self, dt: float, water: Water) -> bool:
        steady = self.slow <= water.velocity <= self.fast and water.doubt <= self.doubt
        return steady and self.waters[0] + dt < self.span

    def wait(self, dt: float, water: Water) -> None:
        t, h, v, doubt = self.waters
        self.waters = [t + dt, h + dt * water[0], v + dt * water[1], doubt + dt * water[2]]

    def line(self, dt: float = 0.0) -> float:
        return self.mean + self.rate * (self.waters[0] + dt)

    def take(self, gauge: int, error: float) -> None:
        n, total, squares, last = self.sums[gauge]
        self.sums[gauge] = [n + 1, total + error, squares + (n > 0) * (error - last) ** 2, error]

    def estimate(self, dt: float = 0.0) -> tuple[float, float]:
        """The mean and variance of the depth, by one scalar Kalman update with all that came."""
        t = self.waters[0] + dt
        information, weighted = 1 / (self.variance + 1e-12), 0.0
        for (n, total, _, _), noise, alike in zip(self.sums, self.noise, self.alike):
            if n:
                information += n / (noise * alike)
                weighted += total / (noise * alike)
        drift = self.rate_variance * t * min(t, _GUST_H) / 2
        return self.line(dt) + weighted / information, 1 / information + drift
