"""Accepts a monitor's present behaviour as normal, which ends its alarms about a change.

An alarm whose fixed threshold is still passed, such as a critical depth, goes on.
"""

import argparse

from agent.commands.location import add_operator_arguments, request


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("monitor", metavar="MONITOR", help="as named in the configuration")
    add_operator_arguments(parser)


def main(args: argparse.Namespace) -> int:
    return request(args, do="rebaseline", monitor=args.monitor)
