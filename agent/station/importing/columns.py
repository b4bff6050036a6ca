"""Which columns of old records are which channels, and the setup under which they are stored."""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

from agent.base.errors import UserError, nearest
from agent.base.output import listing, say
from agent.base.records import FOLLOWED, IMPORTED, Setup
from agent.channels.settings import bind_channels
from agent.config.devices import Device
from agent.config.followed import heading_of
from agent.config.site import Site
from agent.station.setup import describe_site
from agent.tables.names import Column, fold
from agent.tables.options import TableOptions
from agent.tables.series import Series

_KEPT_KEYS = ("unit", "valid_min", "valid_max")


class Target(NamedTuple):
    """A device's raw value, or else a channel's finished values, which no calibration touches."""

    name: str  # DEVICE.FIELD, or the channel
    column: Column
    channels: Sequence[str]  # that it gives

    @property
    def is_raw(self) -> bool:
        return "." in self.name


def choose_targets(site: Site, series: Series, given: Mapping[str, str]) -> list[Target]:
    """`given` has the columns that the user named. The others are found by their headings."""
    devices = {**site.devices, **site.manual}
    raw = {f"{name}.{field}": d for name, d in devices.items() for field in d.fields}
    sources = {
        name: [period.source for _, period in channel.periods() if period.source in raw]
        for name, channel in site.channels.items()
    }
    found = {}
    for name, heading in given.items():
        if name not in raw and name not in site.channels:
            advice = nearest(name, [*site.channels, *raw])
            raise UserError(f"--column: there is no channel or raw value {name!r}; {advice}")
        found[name] = series.column(heading, "--column")
    columns = {c.name: c for c in series.measurements() if c not in found.values()}
    exported = columns.pop("time_doubtful", None)  # so its columns are channels' finished values
    for name in (name for name in site.channels if name not in found):
        for source in (source for source in sources[name] if source not in found):
            own = raw[source].origin == FOLLOWED and not exported
            for spelling in (source.partition(".")[2], source) if own else (source,):
                if match := heading_of(spelling, columns):
                    found[source] = columns[match]
        if found.keys().isdisjoint(sources[name]) and (match := heading_of(name, columns)):
            if name in site.manual and not (exported or _is_plain(site, name)):
                raise UserError(
                    f"{match!r} may hold {name} as it was read, or as calibrated; say which with "
                    f"--column {sources[name][0]}=COL (as read) or --column {name}=COL"
                )
            found[name] = columns[match]
    if not found:
        raise UserError(
            f"no column is named like a channel ({listing(list(site.channels))}); name them "
            f"with --column CHANNEL=COL, from {listing(list(columns), 20)}"
        )
    if unused := [name for name, column in columns.items() if column not in found.values()]:
        say(f"note: left out, since no channel takes them: {listing(unused, 20)}")
    targets = {}
    for name, column in found.items():
        if name in site.channels:
            _compare_units(name, site.channels[name].unit, column)
            name = sources[name][0] if sources[name] and _is_plain(site, name) else name
        channels = [channel for channel in sources if name == channel or name in sources[channel]]
        targets[name] = Target(name, column, channels)
    return list(targets.values())


def _is_plain(site: Site, name: str) -> bool:
    """Its values are its raw values."""
    return not (site.channels[name].calibration or site.channels[name].changes)


def _compare_units(name: str, unit: str, column: Column) -> None:
    spelled = {fold(each).replace("deg", "").replace("°", "") for each in (unit, column.unit)}
    if unit and column.unit and len(spelled) > 1:
        say(f"warning: {column.name!r} is in {column.unit}, and is taken as {name} in {unit}")


def stated_options(site: Site, targets: Sequence[Target], given: TableOptions) -> TableOptions:
    """A followed logger's old files are read as its present one is, in the same time zone."""
    for target in targets:
        name, _, field = target.name.partition(".")
        device = site.devices.get(name)
        if device and device.origin == FOLLOWED and heading_of(field, [target.column.name]):
            stated: TableOptions = device.settings.options
            if stated.timezone and not given.timezone:
                say(f"note: times are taken as {stated.timezone}, like those of {name}")
            flags = {key: flag for key, flag in given._asdict().items() if flag}
            return stated._replace(**flags)
    return given


def import_setup(site: Site, targets: Sequence[Target], every_s: float) -> tuple[Setup, str]:
    """The site's own, but that finished values come from one more device. And that one's name."""
    device = "imported"
    while device in (*site.devices, *site.manual, *site.monitors):
        device += "_"
    finished = tuple(target.name for target in targets if not target.is_raw)
    if not finished:
        return describe_site(site), device
    tables = dict(site.channel_tables)
    for name in finished:
        kept = {key: tables[name][key] for key in _KEPT_KEYS if key in tables[name]}
        tables[name] = {"source": f"{device}.{name}", **kept}
    devices = {**site.devices, device: Device("", "", every_s, 3, None, finished, IMPORTED)}
    changed = site._replace(devices=devices, channels=bind_channels(tables), channel_tables=tables)
    usual = {name: site.channels[name].made_of() for name in finished}
    return {**describe_site(changed), "imported": usual}, device


def describe_targets(targets: Sequence[Target], site: Site) -> Iterator[str]:
    alike = []
    for target in targets:
        column, channels = target.column.name, listing(target.channels)
        if target.is_raw and not all(_is_plain(site, name) for name in target.channels):
            what = "reading" if target.channels[0] in site.manual else "raw value"
            yield f"{column} as the {what} of {channels}, to be calibrated"
        elif column == channels:
            alike.append(column)
        else:
            yield f"{column} as {channels or target.name}"
    if alike:
        yield f"under their own names: {', '.join(alike)}"
