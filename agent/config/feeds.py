"""What feeds each monitor: channels, devices' raw values, and other monitors' estimates."""

import math
from collections.abc import Mapping
from graphlib import CycleError, TopologicalSorter
from typing import Any

from agent.channels.settings import ChannelSettings
from drivers.settings import SettingError


def estimate_names(monitors: Mapping[str, Any]) -> list[str]:
    """What a channel may have as its source, beside raw values. `monitors` holds Settings."""
    return [
        f"{name}.{column}"
        for name, settings in monitors.items()
        for column in ("forecast", "sd", *settings.stored())
    ]


class Feeds:
    def __init__(
        self,
        raw: Mapping[str, float],
        channels: Mapping[str, ChannelSettings],
        monitors: Mapping[str, Any],
    ) -> None:
        """`raw` gives each one's `pace_rank`. Raises SettingError if monitors feed each other."""
        self._raw, self._channels = raw, channels
        self._origins: dict[str, str] = {}
        inputs = {name: [n for _, n in settings.channels()] for name, settings in monitors.items()}
        before = {
            name: [
                owner
                for source in self._sources(each)
                if source not in raw and (owner := source.partition(".")[0]) in monitors
            ]
            for name, each in inputs.items()
        }
        try:
            self.order = list(TopologicalSorter(before).static_order())  # each after its feeders
        except CycleError as error:
            circle = error.args[1]
            problem = f"monitors feed each other: {' -> '.join(circle)}"
            raise SettingError(problem, "monitors", circle[0]) from None
        self.devices: dict[str, list[str]] = {}  # the first sets the monitor's pace
        self._every_s: dict[str, float] = {}  # of each monitor
        for name in self.order:
            found: list[str] = []
            for source in map(self.origin, inputs[name]):
                owner = source.partition(".")[0]
                found += [owner] if source in raw else self.devices[owner]
            self.devices[name] = list(dict.fromkeys(found))
            self._every_s[name] = self._pace_s(inputs[name][0])

    def origin(self, name: str) -> str:
        """The raw value or estimate that sets a channel's pace, after its last dated change."""
        if name in self._channels and name not in self._origins:
            channel = self._channels[name].at(math.inf)
            self._origins[name] = channel.source or self.origin(channel.pacers(self._pace_s)[0])
        return self._origins.get(name, name)

    def _pace_s(self, name: str) -> float:
        source = self.origin(name)
        return self._raw[source] if source in self._raw else self._every_s[source.partition(".")[0]]

    def _sources(self, names: list[str]) -> list[str]:
        """Every raw value and estimate that goes into these, at any date."""
        found = dict.fromkeys(names)
        for name, channel in reversed([*self._channels.items()]):  # each before its inputs
            if name in found:
                found |= dict.fromkeys(
                    [*channel.needs(), *(p.source for _, p in channel.periods())]
                )
        return [name for name in found if name and name not in self._channels]
