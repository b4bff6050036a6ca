"""A sounder's false echoes: the bed's second return, at twice the range or more, and debris.

Between two readings a bed does not drop by the whole range, nor rise by a metre. Readings that say
so are held back until they have lasted longer than false echoes do.
"""

from agent.filters.scour.gauge import APART_H

_LEAST_M, _FASTEST_M_H, _MOST_M = 0.3, 0.5, 1.5  # what a bed may drop from one reading to the next
_LOWEST_M = 1.0  # a transducer of unknown height is taken to be at least this far above the bed
_OF_RANGE, _OF_LEAST_RANGE = 0.65, 0.85  # a drop by this share of either may be an echo
_HIGHEST_M = 100.0  # a datum past this is no sounder's range
_READINGS, _HOURS, _LONGEST_H = 24, 3.0, 48.0  # of a hold; twice each at exactly twice the range
_REFILL_M_H = 0.05
_DEBRIS_M, _DEBRIS_H = 0.9, 6.0  # a sudden rise past this is held for so long


class Echoes:
    SAVED = (
        ("held", "held"), ("held_h", "held_h"), ("doubled", "doubled"), ("seen_h", "seen_h"),
        ("value", "value"), ("recent", "recent"), ("learned", "learned"),
        ("raft", "raft"), ("raft_h", "raft_h"), ("raft_m", "raft_m"), ("steady", "steady"),
        ("alike", "alike"), ("drop", "drop"),
    )  # fmt: skip

    def __init__(self, datum: float) -> None:
        # Of the transducer above the unscoured bed; 0 where the readings do not tell it.
        self.height = datum if 0 < datum < _HIGHEST_M else 0.0
        self.learned = 0.0  # the height that the last run of echoes implied
        self.held, self.held_h = 0, 0.0  # readings in this run, and the hour of its first
        self.suspect = False  # the last reading may be an echo, even if it is not held
        self.drop = 0.0  # of its first reading below the bed
        self.doubled = False  # the run began at twice the range
        self.seen_h = self.value = 0.0  # of the last reading
        self.alike = False  # it was exactly the one before
        self.recent = 0.0  # the deepest that the bed has lately been: debris may hide it now
        self.raft, self.raft_h, self.raft_m = 0, 0.0, 0.0  # debris: readings, since when, the last
        self.steady = False  # its last two readings agree

    def holds(self, hours: float, y: float, bed: float, sd: float, level: float) -> bool:
        """Takes a reading expected at `bed` ± `sd`, or at `level` but for dunes. True if false."""
        self.suspect = False
        return self._debris(hours, y, min(bed, level), sd) or self._double(hours, y, bed, sd)

    def _debris(self, hours: float, y: float, bed: float, sd: float) -> bool:
        self.steady = bool(self.raft) and abs(y - self.raft_m) < _LEAST_M
        if self.raft and min(bed, self.value) - y > _DEBRIS_M / (1 + self.steady):
            self.raft += 1
        elif min(bed, self.value) - y > max(_DEBRIS_M, 4 * sd) and hours - self.seen_h < APART_H:
            self.raft, self.raft_h = self.raft + 1, self.raft_h if self.raft else hours
        else:
            self.raft = 0
        self.raft_m = y
        return self.raft > 0 and (self.raft < 4 or hours - self.raft_h < _DEBRIS_H)

    def _double(self, hours: float, y: float, bed: float, sd: float) -> bool:
        dt, last = max(hours - self.seen_h, 0.0), self.value
        self.recent = max(bed, self.recent - _REFILL_M_H * dt)
        if y < bed - min(4 * sd, _DEBRIS_M) and (self.held or y < self.value - _LEAST_M):
            # An early echo says nothing of a run, nor of where the bed last was.
            return False
        self.seen_h, self.value, self.alike = hours, y, y == last
        if y - self.recent < _LEAST_M:
            if self.held > 2 and last - y > _LOWEST_M:
                self.learned = last - 2 * y
            self.held = 0
            return False
        doubled = self.is_double(y, bed, sd)
        if self.height:
            far = y - bed > _OF_RANGE * (self.height + self.recent)
        else:
            far = y - self.recent > _OF_LEAST_RANGE * (_LOWEST_M + max(self.recent, 0.0))
        plausible = min(_LEAST_M + _FASTEST_M_H * dt, _MOST_M / (1 + doubled))
        sudden = y - max(bed, last) > plausible
        clear = y - bed > (2 if y - bed > _MOST_M else 4) * sd
        if self.held:  # echoes move twice as far as the bed does
            self.held = (self.held + 1) * (y - bed > min(self.drop / 2, _LOWEST_M))
        elif sudden and clear and (doubled or (far and dt < APART_H)):
            self.held, self.held_h, self.doubled, self.drop = 1, hours, doubled, y - bed
        self.suspect = (doubled or far) and y - bed > _MOST_M / 2
        return self._holding()

    def is_double(self, y: float, bed: float, sd: float = 0.0) -> bool:
        heights = (self.height,) if self.height else (0.0, self.learned)
        return any(abs(y - 2 * bed - h) < 0.1 * (h + bed) + 3 * sd for h in heights)

    def begin(self, hours: float, y: float) -> None:
        """With a reading that none before it can judge."""
        self.seen_h, self.value, self.recent, self.held, self.raft = hours, y, y, 0, 0

    def _holding(self) -> bool:
        count, lasted = self.held / (1 + self.doubled), self.seen_h - self.held_h
        lasted /= 1 + self.doubled
        return bool(count) and (count <= _READINGS or lasted < _HOURS) and lasted < _LONGEST_H

    def repeated(self) -> float | None:
        """What the sounder is likely to read next, while it is locked on to a false echo."""
        if self._holding():
            return self.value
        return self.raft_m if self.raft and self.steady else None

    def doubted(self) -> float | None:
        """The depth that is held back, where it may as well be the bed's."""
        if self.raft > 2 and self.steady:
            return self.raft_m
        return self.value if self.held > 2 and not self.doubled else None

    def halved(self, y: float) -> float | None:
        """The bed of which `y` would be the double echo, if there can be one."""
        return (y - self.height) / 2 if y > 0.85 * self.height > 0 else None
