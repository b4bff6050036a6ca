"""Where the data is, and how an operator's request gets there."""

import argparse
import os
from collections.abc import Iterator
from contextlib import closing, contextmanager
from typing import TYPE_CHECKING, Any

from agent.base.errors import UserError
from agent.base.output import say
from agent.operations.requests import submit
from agent.store import schema

if TYPE_CHECKING:
    from agent.collector.database import Session
    from agent.collector.settings import CollectorSettings
    from agent.operations.sources import Source


def data_dir(args: argparse.Namespace) -> str:
    """Reads no more of the configuration than it must, so that a mistake there blocks nothing."""
    if args.data_dir:
        return os.path.abspath(str(args.data_dir))
    from agent.config.source import read

    source = read(args.config)
    if "collector" in source.table:
        raise UserError(f"{source.path} describes a collector, and this command is for a station")
    station = source.table.get("station", {})
    folder = station.get("data_dir", "data") if isinstance(station, dict) else None
    if not isinstance(folder, str) or "\0" in folder:
        raise UserError(f"{source.path}: station.data_dir: expected text in quotes")
    return source.resolve(folder)


def collector(args: argparse.Namespace) -> "CollectorSettings | None":
    """The collector's settings if the arguments lead to one, and None for a station's data."""
    if args.data_dir and not args.config:
        source = None
        found = os.path.exists(os.path.join(args.data_dir, schema.COLLECTOR_FILE))
    elif args.data_dir and os.path.exists(os.path.join(args.data_dir, schema.FILE)):
        found = False
    else:
        from agent.config.source import read

        source = read(args.config)
        found = "collector" in source.table
    if not found:
        return None
    from agent.collector.settings import bind_office, default_office

    office = bind_office(source, args.data_dir) if source else default_office(args.data_dir)
    return office.collector


@contextmanager
def collected(args: argparse.Namespace) -> Iterator["Session | None"]:
    """The collector's database if the arguments lead to one, and None for a station's data."""
    settings = collector(args)
    if settings is None:
        if args.station is not None:
            raise UserError("--station is for a collector's data, and this is a station's")
        yield None
        return
    from agent.collector.database import Database

    with closing(Database(settings, writable=False)) as database, database.session() as db:
        yield db


def add_station(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--station", metavar="NAME", help="on a collector's data: only this one")


def add_operator_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--by", metavar="NAME", help="who does this (default: your login name)")
    parser.add_argument("--note", metavar="TEXT", default="", help="why")


def request(args: argparse.Namespace, **what: Any) -> int:
    """Hands a change to the running station, or makes it directly if none runs."""
    what |= {"by": args.by or _login_name(), "note": getattr(args, "note", "")}
    for line in submit(data_dir(args), what)["done"]:
        say(line)
    return 0


def _login_name() -> str:
    import getpass

    try:
        return os.environ.get("SUDO_USER") or getpass.getuser()
    except (KeyError, OSError):
        return "unknown"


def source_of(args: argparse.Namespace, now: bool = False) -> "Source":
    """A server may start before there is any data. For `now`, a lack of it is a UserError."""
    from agent.operations.sources import Fleet, Folders

    settings = collector(args)
    source = Fleet(settings) if settings else Folders([data_dir(args)])
    if now:
        source.bring_up_to_date()
    return source
