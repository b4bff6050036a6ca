"""Enters an inspector's rating of an element, or a repair, at the station. Needs no network."""

import argparse
import math
import os
import re
from collections import deque

from agent.base.errors import UserError
from agent.base.output import say
from agent.commands.location import add_operator_arguments, data_dir, request
from agent.commands.options import moment
from agent.store.lock import InUse
from agent.store.reader import open_store
from agent.store.schema import FILE


def _rating(text: str) -> float:
    try:
        if math.isfinite(rating := float(text.replace(",", "."))):
            return rating
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"{text!r} is not a number")


def _date(text: str) -> float:
    return moment(f"{text}-01-01" if re.fullmatch(r"\d{4}", text) else text)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("element", metavar="ELEMENT", help="one of those in [inspections]")
    parser.add_argument(
        "rating", metavar="RATING", type=_rating, nargs="?", help="on the configured scale"
    )
    parser.add_argument(
        "--date", metavar="DATE", type=_date, help="of an earlier inspection: a date or a year"
    )
    parser.add_argument(
        "--repaired", action="store_true", help="it was repaired; any RATING is from after that"
    )
    parser.add_argument("--undo", action="store_true", help="withdraw the element's last entry")
    add_operator_arguments(parser)


def main(args: argparse.Namespace) -> int:
    entered = args.rating is not None or args.repaired
    if args.undo and (entered or args.date is not None):
        raise UserError("--undo takes only the element; enter the right rating afterwards")
    if not (args.undo or entered):
        raise UserError("give a RATING, --repaired or --undo")
    if args.config or not args.data_dir:
        _set_up(args)
    what = {"rating": args.rating, "repair": args.repaired, "undo": args.undo}
    return request(args, do="rate", element=args.element, time_s=args.date, **what)


def _set_up(args: argparse.Namespace) -> None:
    """A station that is stopped, or has never run, takes up new [inspections] as `run` would."""
    from agent.config.site import load_site
    from agent.station.host import HostClocks
    from agent.station.loop import open_recorder

    folder, stored = data_dir(args), None
    if os.path.exists(os.path.join(folder, FILE)):
        with open_store(folder) as store:
            setups = deque(store.events(kind="setup"), maxlen=1)
        stored = setups[0].body.get("inspections") if setups else None
    try:
        site = load_site(args.config, args.data_dir)
    except UserError as error:
        if not stored:
            raise
        say(f"note: the station's stored settings are used, because of {error}")
        return
    if not site.inspections:
        raise UserError(f"{site.source.path} has no [inspections], which names the elements")
    if site.inspections != stored:
        try:
            open_recorder(site, HostClocks(site.station.clock), lambda _: None).close()
        except InUse:
            say("note: [inspections] has changed; `gaugehouse reload` puts that in force")
