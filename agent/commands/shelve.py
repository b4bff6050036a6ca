"""Sets an alarm aside for a time. It is still recorded, and comes back if it turns critical."""

import argparse

from agent.base.errors import UserError
from agent.base.times import YEAR_S
from agent.commands.location import add_operator_arguments, request
from agent.commands.options import duration


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("alarm", metavar="ALARM", help="such as gauge2.stale")
    parser.add_argument(
        "--for",
        dest="for_s",
        type=duration,
        required=True,
        metavar="DURATION",
        help="up to 1y; 0s takes it off the shelf",
    )
    add_operator_arguments(parser)


def main(args: argparse.Namespace) -> int:
    if args.for_s > YEAR_S:
        raise UserError("--for: an alarm can be shelved for 1y at most")
    return request(args, do="shelve", alarm=args.alarm, for_s=args.for_s)
