"""What a fixed sounder makes of the bed, with the faults that such instruments are known for."""

import math
from collections.abc import Collection

from sim.randomness import Wander, stream, uniform, white

FAULTS = ("murk", "double echoes", "debris", "sound speed", "rounding")
_HOUR_S = 3600.0
_SPELL_S = 12 * _HOUR_S  # in each, there may be one run of double echoes and one raft of debris
_SOUND_PER_C = 0.0024


class Soundings:
    def __init__(self, key: int, faults: Collection[str] = FAULTS, every_s: float = 600) -> None:
        """A run of double echoes, or a raft of debris, lasts 4 to 16 times `every_s`."""
        self._key, self._faults, self._every_s = key, faults, every_s
        self._spells = {fault: stream(key, fault) for fault in ("double echoes", "debris")}
        self._warmth = Wander(key, "sounder/water temperature", 36 * _HOUR_S)

    def _during(self, fault: str, t: float, chance: float) -> float:
        """0 outside a spell of this fault. Within one, a draw that is the spell's own."""
        if fault not in self._faults:
            return 0.0
        spell_s = max(_SPELL_S, 48 * self._every_s)
        index, into_s = divmod(t, spell_s)
        occurs, start, length, own = (
            uniform(self._spells[fault], 4 * int(index) + k) for k in range(4)
        )
        start_s, length_s = start * (spell_s - 16 * self._every_s), 4 + int(13 * length)
        return own * (occurs < chance and 0 <= into_s - start_s < length_s * self._every_s)

    def read_m(self, t: float, range_m: float, velocity_m_s: float) -> float:
        """NaN for a lost bottom."""
        # Fast water is full of air and debris: the bottom is lost, or the echo comes early.
        murk = min(0.01 + 0.1 * max(velocity_m_s - 0.7, 0), 0.25) * ("murk" in self._faults)
        draw = uniform(self._key, round(t))
        if draw < murk:
            return math.nan if draw < murk / 2 else range_m * draw / murk * 0.8
        if raft := self._during("debris", t, 0.3):
            range_m *= 0.4 + 0.5 * raft
        elif self._during("double echoes", t, 0.5):
            range_m *= 2
        if "sound speed" in self._faults:
            warmer_c = 2 * self._warmth(t) + 1.5 * math.sin(2 * math.pi * t / (24 * _HOUR_S))
            range_m *= 1 - _SOUND_PER_C * warmer_c
        range_m += (0.02 + 0.4 * murk) * white(self._key, t)
        return round(range_m / 0.03) * 0.03 if "rounding" in self._faults else range_m
