"""What feeds each monitor: channels, devices' raw values, and other monitors' estimates."""

from collections.abc import Collection, Mapping
from graphlib import CycleError, TopologicalSorter
from typing import Any

from agent.channels.calibrator import ChannelSettings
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
        raw: Collection[str],
        channels: Mapping[str, ChannelSettings],
        monitors: Mapping[str, Any],
    ) -> None:
        """Raises SettingError if monitors feed each other."""
        sources = {
            name: [channels[n].source if n in channels else n for _, n in settings.inputs()]
            for name, settings in monitors.items()
        }
        before = {
            name: [source.partition(".")[0] for source in each if source not in raw]
            for name, each in sources.items()
        }
        try:
            self.order = list(TopologicalSorter(before).static_order())  # each after its feeders
        except CycleError as error:
            circle = error.args[1]
            problem = f"monitors feed each other: {' -> '.join(circle)}"
            raise SettingError(problem, "monitors", circle[0]) from None
        self.devices: dict[str, list[str]] = {}  # the first sets the monitor's pace
        for name in self.order:
            found: list[str] = []
            for source in sources[name]:
                owner = source.partition(".")[0]
                found += [owner] if source in raw else self.devices[owner]
            self.devices[name] = list(dict.fromkeys(found))
