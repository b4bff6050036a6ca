"""The `--report` flag, and the writing of any report."""

import argparse
import os

from agent.base.errors import UserError
from agent.base.output import say


def add_report(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--report", metavar="FILE.html", help="also write charts and checks, as one printable file"
    )


def check_target(flag: str, path: str | None) -> None:
    """Before work that may take minutes. No input is overwritten by a slip of the hand."""
    if path is None:
        return
    target = path if os.path.exists(path) else os.path.dirname(path) or "."
    if not path or os.path.isdir(path) or not os.access(target, os.W_OK):
        raise UserError(f"{flag}: {path} cannot be written")
    if os.path.isfile(path) and os.path.getsize(path):
        with open(path, "rb") as file:
            if not path.endswith((".html", ".htm")) and file.read(9).lower() != b"<!doctype":
                raise UserError(f"{flag} would overwrite {path}, which is not a report")


def write_report(path: str, html: str) -> None:
    with open(path, "w", encoding="utf-8") as file:
        file.write(html)
    say(f"wrote {path}")
