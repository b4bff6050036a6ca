"""The flags of `replay` and `fit` that choose a monitor and its columns."""

import argparse

from agent.base.errors import UserError, nearest
from agent.config.site import load_site
from agent.monitors import MONITORS
from agent.monitors.keys import ROLES, flag_of
from agent.monitors.models import model_class
from agent.monitors.office import ReplayRequest
from agent.tables.options import add_table_arguments, table_options

_DEFAULT_MODEL = next(iter(MONITORS))


def add_job_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("files", nargs="+", metavar="FILE", help="tables; - is standard input")
    which = parser.add_mutually_exclusive_group()
    which.add_argument("--model", choices=list(MONITORS), help=f"default: {_DEFAULT_MODEL}")
    which.add_argument(
        "--monitor", metavar="NAME", help="take model, settings and columns from the configuration"
    )
    parser.add_argument("--value", metavar="COL", help="the column to monitor")
    parser.add_argument("--level", metavar="COL", help="a reservoir's level, or a stage gauge")
    parser.add_argument(
        "--temperature", metavar="COL", action="extend", nargs="+", help="may be repeated"
    )
    parser.add_argument("--rain", metavar="COL", help="the rain in each interval")
    parser.add_argument(
        "--input",
        dest="inputs",
        metavar="COL",
        action="append",
        help="any further cause, such as tailwater or traffic; may be repeated",
    )
    parser.add_argument("--flow-depth", metavar="COL", help="at a pier, in metres")
    parser.add_argument("--velocity", metavar="COL", help="at a pier, in m/s")
    parser.add_argument("--discharge", metavar="COL", help="a river's gaugings, in m³/s")
    parser.add_argument(
        "--set",
        metavar="KEY=VALUE",
        action="append",
        default=[],
        help="a key of the monitor's configuration section; may be repeated",
    )
    add_table_arguments(parser)


def replay_request(args: argparse.Namespace) -> ReplayRequest:
    section = {"model": args.model or _DEFAULT_MODEL}
    if args.monitor:
        site = load_site(args.config, args.data_dir)
        if args.monitor not in site.monitors:
            advice = nearest(args.monitor, site.monitors)
            raise UserError(f"--monitor: there is no monitor {args.monitor!r}; {advice}")
        section = site.source.table["monitors"][args.monitor]
    for key, _, value in (assignment.partition("=") for assignment in args.set):
        section = section | ({"model": value.strip(" \"'")} if key.strip() == "model" else {})
    flags = {role: getattr(args, role) for role in ROLES if getattr(args, role)}
    for role in flags:
        if role not in model_class(section["model"]).flags:
            takers = " or ".join(name for name in MONITORS if role in model_class(name).flags)
            raise UserError(
                f"{flag_of(role)} does not apply to the {section['model']} model; "
                f"it is for --model {takers}"
            )
    given = args.set, flags, args.train_until, bool(args.report)
    return ReplayRequest(args.files, table_options(args), args.monitor, section, *given)
