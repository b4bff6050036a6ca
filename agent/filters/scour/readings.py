"""What each depth reading is taken for: a false echo, a survey, a dune, or the bed with noise."""

import math
from collections.abc import Sequence

from agent.filters.scour.belief import SETTLED, Belief
from agent.filters.scour.echoes import Echoes
from agent.filters.scour.gauge import Gauge
from agent.filters.scour.still_bed import StillBed

UNRELATED_H = 120.0  # this far apart, two readings say nothing of the days between
_DUNES_M_S = 0.5  # below this, dunes are looked for only if the bed has been a surprise
_SOUND_SPEED = 0.007  # a sounder's error as a share of its range, in water 3 °C off


class Readings:
    def __init__(
        self, gauges: Sequence[Gauge], echoes: Echoes | None, belief: Belief, still_bed: StillBed
    ) -> None:
        """With `echoes`, the first gauge may be a sounder."""
        self.gauges, self.echoes, self.belief, self.still_bed = gauges, echoes, belief, still_bed
        self.dunes = belief.dunes

    def surveys_only(self, hours: float) -> bool:
        return bool(self.gauges) and all(gauge.surveyed(hours) for gauge in self.gauges)

    def bed(
        self, hours: float, mean: float, variance: float, noise: float | None = None
    ) -> tuple[float, float]:
        """The particles' depth, with what they leave out. With `noise`, a reading of it."""
        if self.surveys_only(hours):
            variance += self.belief.change
        share, variance = self.dunes.share, variance + (noise or 0.0)
        if not share:
            return mean, variance
        bed, spread, own_noise = self.dunes.bed(hours)
        spread += own_noise * (noise is not None)
        if spread > variance + self.dunes.variance:  # unread for so long that their phase is lost
            bed, spread = mean, variance + self.dunes.variance
        apart = (1.25 - share) * (bed - mean) ** 2  # even sure dunes may be the sounder's error
        return mean + share * (bed - mean), variance + share * (spread - variance + apart)

    def is_echo(self, hours: float, y: float, mean: float, variance: float) -> bool:
        """Takes a reading of the first gauge, with what was expected of it."""
        echoes, gauge = self.echoes, self.gauges[0]
        if not echoes:
            return False
        if gauge.surveyed(hours):
            daily = hours - gauge.seen_h < UNRELATED_H
            if daily and echoes.height and echoes.is_double(y, gauge.value):
                return True
            if echoes.held and not echoes.doubled:  # the last visit ended too soon to bear it out
                self.belief.keep_last(echoes.value)
        elif self.belief.returned(gauge, y, mean):
            pass  # it was the drop that was false, and this is no debris
        elif self.belief.measured_h is not None:
            echoes.recent = min(echoes.recent, self.still_bed.deepest)  # which may be disproved
            held = echoes.holds(hours, y, mean, math.sqrt(variance), self.still_bed.mean)
            if echoes.suspect and not held:
                self.belief.doubt_drop(mean, echoes.height)
            return held
        elif (depth := echoes.halved(y)) is not None:
            self.belief.doubt_drop(depth, echoes.height)
        echoes.begin(hours, y)
        return False

    def survey(self, hours: float, i: int, y: float, followed: bool) -> None:
        gauge = self.gauges[i]
        unanswered = gauge.since_gap() == 1 or (gauge.strays and gauge.side > 0)
        if unanswered and self.belief.measured_h is not None:
            self.belief.keep_last(gauge.value)
        gauge.see(hours, y, gauge.noise, 0.0, 0.0)
        self.dunes.stop()
        self.belief.survey(hours, gauge, y, followed)

    def see(self, hours: float, i: int, y: float, velocity: float) -> None:
        """Shows a reading to the parts that learn the gauge's noise and look for dunes."""
        gauge, still_bed, dunes = self.gauges[i], self.still_bed, self.dunes
        if gauge.after_gap(hours):
            self.belief.before = []
        if not i and (dunes.share or velocity > _DUNES_M_S or self.belief.motion.surprise > 1e-3):
            dunes.read(hours, y, still_bed.noise[0], gauge.rounding)
        elif not i:
            dunes.stop()
        rate_variance = math.inf if dunes.share or dunes.lately > 0.1 else still_bed.rate_variance
        gauge.see(hours, y, still_bed.noise[i], still_bed.rate, rate_variance)

    def unsettled(self) -> bool:
        """The next reading must be judged by itself, so the particles may not pause."""
        held = self.echoes and (self.echoes.held or self.echoes.raft)
        return bool(held or self.dunes.share or any(gauge.strays for gauge in self.gauges))

    def doubt(self, mean: float) -> float:
        """The variance from readings that are passed over, and may yet prove right."""
        depths = [gauge.strays[-1] for gauge in self.gauges if len(gauge.strays) > 1]
        if self.echoes and (held := self.echoes.doubted()) is not None:
            depths.append(held)
        return sum((depth - mean) ** 2 / (3 if depth > mean else 8) for depth in depths)

    def bias(self, depth: float) -> float:
        """The variance from the speed of sound, which no number of readings averages out."""
        height = (self.echoes.height or self.echoes.learned) if self.echoes else 0.0
        return (_SOUND_SPEED * (height + depth)) ** 2 if height > 0 else 0.0

    def doubted(self) -> float | None:
        """A depth that has been read and is not yet believed, nor known to be false."""
        for gauge in self.gauges:
            if gauge.strays and gauge.side > 0 and gauge.since_gap() == 1:
                return gauge.value  # the first after an outage, and perhaps the only one
        if not self.echoes or (self.echoes.held and self.echoes.alike and self.gauges[0].noisy()):
            return None
        return self.echoes.doubted()

    def unproven(self, steps: int) -> bool:
        """The first readings have not yet shown their noise, nor that they are not strays."""
        belief = self.belief
        if not belief.believed or any(gauge.gap_count for gauge in self.gauges):
            return False
        if belief.doubts_drop():  # they may be double echoes
            return belief.believed < 2 * SETTLED
        return belief.believed < 4 and steps < SETTLED
