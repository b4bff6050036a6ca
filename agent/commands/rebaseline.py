"""Accepts a monitor's present level and rate as normal, which ends its shift and drift alarms.

A scour monitor counts its deepest scour from the present depth. That ends its scour alarm, unless
the hole is still at or near the critical depth.
"""

import argparse

from agent.commands.location import add_operator_arguments, request


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("monitor", metavar="MONITOR", help="as named in the configuration")
    add_operator_arguments(parser)


def main(args: argparse.Namespace) -> int:
    return request(args, do="rebaseline", monitor=args.monitor)
