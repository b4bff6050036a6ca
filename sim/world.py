"""Everything that the instruments of one rig can measure."""

from functools import cached_property
from typing import TYPE_CHECKING

from sim.bridge import Bridge
from sim.dam import Dam
from sim.embankment import Embankment
from sim.layout import Layout
from sim.script import Script, SimSettings

if TYPE_CHECKING:
    from sim.crossing import Crossing


class World:
    def __init__(self, settings: SimSettings, start_s: float, layout: Layout) -> None:
        self.seed, self._bed = settings.seed, (settings.soil, settings.pier_faults)
        self._start_s, self._layout = start_s, layout
        self.script = Script(settings.events, start_s)
        self.bridge = Bridge(self.seed, start_s)
        self.dam = Dam(self.seed, start_s, self.script.drawdown_m)
        self.embankment = Embankment(self.seed, self.dam.level_m, self.script.leak_l_s)

    @cached_property
    def crossing(self) -> "Crossing":
        """Made when it is first needed, since it loads numpy."""
        from sim.crossing import Crossing

        return Crossing(self.seed, self._start_s, self.script, self._layout, *self._bed)
