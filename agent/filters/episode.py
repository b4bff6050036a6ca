"""Decides whether a departure that was found still stands, or the readings are back to normal.

The filter itself drops a departure that is undone at a stroke. One that fades stays in its state
and is cancelled by the residual, so the readings' distance from the old normal is watched as well.
When that has gone, the episode falls quiet: if the readings part again, it is back at once.
"""

from math import log, sqrt

from agent.filters.dlm import YEAR_S, Dlm

_READINGS = 3  # in a row, for any change of mind
_STAGE_GROWTH = 3  # a departure that has grown by this factor is news again
_GONE_FACTOR, _GONE_SD = 3, 3  # it is gone once it has shrunk by this factor and is within noise
_MEAN_PARTS = 6  # the mean covers one such part of the episode, or chance would end each some day
_INSIDE_SD = 2  # of the healthy residual: the band of the old normal
_QUIET_SHARE, _LOUD_SHARE = 0.6, 0.85  # of the departure; the dead band between them stops chatter
_CLEAR_SD = 10  # a departure this large cannot hide in a residual that is known only in part
_QUIET_PARTS = 2  # an episode ends when it has been quiet for one such part of its time


class Episode:
    SAVED = (
        ("ages_s", "ages_s"), ("findings", "findings"), ("first", "first"), ("peak", "peak"),
        ("quiet", "quiet"), ("quiet_s", "quiet_s"), ("calm", "calm"), ("doubts", "doubts"),
        ("since_s", "since_s"), ("distance", "distance"), ("history_s", "history_s"),
        ("spread", "spread"),
    )  # fmt: skip

    def __init__(self) -> None:
        self.history_s = self.spread = 0.0  # healthy time, and the residual's mean square in it
        self.reset()

    def reset(self) -> None:
        self.ages_s = [-1.0, -1.0]  # since the onset of the shift and of the drift; -1 for none
        self.findings = 0
        self.first = self.peak = 0.0  # the departure as first found, and at its largest
        self.quiet, self.quiet_s = False, 0.0
        self.calm = self.doubts = 0
        self.since_s = 0.0  # since the last finding
        self.distance = 0.0  # the recent mean of departure plus residual

    def found(self, kind: int, age_s: float, distance: float) -> None:
        """A later finding adds to the same episode, and raises no second alarm."""
        if self.quiet and not self._is_inside(distance):
            self.reset()
        if max(self.ages_s) < 0:
            self.ages_s[kind] = age_s
        self.since_s, self.calm, self.findings = 0.0, 0, self.findings + 1

    def stage(self) -> int:
        """How often the departure has trebled since it was first found."""
        return int(log(self.peak / self.first) / log(_STAGE_GROWTH)) if self.first else 0

    def _reference(self) -> float:
        """A passing fault on top of the damage must not make the damage look small."""
        return self.peak if self.findings == 1 else self.first

    def age(self, dt_s: float) -> None:
        if self.findings:
            self.ages_s = [age if age < 0 else age + dt_s for age in self.ages_s]

    def follow(self, model: Dlm, dt_s: float) -> bool:
        """Call after each reading. True when the episode is over."""
        noise, x, i = model.noise, model.x, model.departure
        residual = x.m[model.residual] if model.residual else 0.0
        if not self.findings:
            self.history_s += dt_s
            if dt_s:
                self.spread += (residual * residual - self.spread) * dt_s / self.history_s
            return False
        size = x.m[i]
        if not self.quiet:
            self.peak, self.first = max(self.peak, abs(size)), self.first or abs(size)
        usual = sqrt((max(x.C[i][i], 0.0) + noise.variances()[0]) * noise.S + self.spread)
        reference = self._reference()
        gone = abs(size) < min(reference / _GONE_FACTOR, _GONE_SD * usual)
        self.calm = self.calm + 1 if gone else 0

        share = min(1.0, _MEAN_PARTS * dt_s / self.since_s) if self.since_s else 1.0
        self.distance += (size + residual - self.distance) * share
        self.since_s += dt_s
        if self.quiet:
            change = abs(self.distance) > max(
                _LOUD_SHARE * reference, _INSIDE_SD * sqrt(self.spread)
            )
        else:
            # A short history does not show the residual's whole range.
            clear_cut = self.history_s > YEAR_S or reference > _CLEAR_SD * sqrt(self.spread)
            change = clear_cut and self._is_inside(self.distance)
        self.doubts = self.doubts + 1 if change else 0
        if self.doubts >= _READINGS:
            self.quiet, self.doubts = not self.quiet, 0
        self.quiet_s = self.quiet_s + dt_s if self.quiet else 0.0
        enough_s = max(self.since_s / _QUIET_PARTS, noise.time_s)
        return self.calm >= _READINGS or self.quiet_s > enough_s

    def _is_inside(self, distance: float) -> bool:
        return abs(distance) < min(_QUIET_SHARE * self._reference(), _INSIDE_SD * sqrt(self.spread))
