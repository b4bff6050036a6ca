"""Fixed-lag backward smoothing: what later readings say about the model's parts at an earlier one.

Each part keeps its covariance with the present state, so no matrix is stored or inverted. The
result equals the Rauch-Tung-Striebel smoother's at that lag.
"""

from agent.filters.dlm import Dlm
from agent.filters.loops import dot


class Smoother:
    SAVED = (("waiting", "waiting"),)

    def __init__(self, lag: int) -> None:
        self.lag = lag
        # For each recent reading and each part: mean, variance, covariance with the state.
        self.waiting: list[list[list]] = []  # type: ignore[type-arg]

    def step(self, model: Dlm, updated: bool, parts: "list[list[float]]") -> "list[list[float]]":
        """Call after each reading. A part is a weight for each state.

        Returns each part's mean and variance, in units of S, `lag` readings ago; [] at first.
        """
        for entry in self.waiting:
            model.carry([part[2] for part in entry])
            if updated:
                for part in entry:
                    g = dot(model.F, part[2])
                    part[0] += g * model.e / model.Q
                    part[1] -= g * g / model.Q
                    part[2] = [a - b * g / model.Q for a, b in zip(part[2], model.CF)]
        entry = []
        for weights in parts:
            covariance = model.x.project(weights)
            entry.append([dot(weights, model.x.m), dot(weights, covariance), covariance])
        self.waiting.append(entry)
        if len(self.waiting) <= self.lag:
            return []
        return [part[:2] for part in self.waiting.pop(0)]
