"""Flags and argument types that several commands share."""

import argparse
import math

from agent.base.output import read_number
from agent.base.times import parse_duration, parse_time


def duration(text: str) -> float:
    try:
        return parse_duration(text)
    except ValueError as error:
        raise argparse.ArgumentTypeError(str(error)) from None


def moment(text: str) -> float:
    try:
        return parse_time(text)
    except ValueError as error:
        raise argparse.ArgumentTypeError(str(error)) from None


def number(text: str) -> float:
    try:
        return read_number(text)
    except ValueError as error:
        raise argparse.ArgumentTypeError(str(error)) from None


def add_for(parser: argparse.ArgumentParser, text: str = "stop after this long") -> None:
    parser.add_argument(
        "--for", dest="for_s", type=duration, default=math.inf, metavar="DURATION", help=text
    )


def add_json(parser: argparse.ArgumentParser, text: str = "print JSON") -> None:
    parser.add_argument("--json", action="store_true", help=text)
