"""Serves the status page, with a JSON API and metrics, for a station or for a collector's fleet."""

import argparse
import re

from agent.base.errors import Failure, UserError
from agent.base.output import say
from agent.collector.settings import parse_listen
from agent.commands.location import source_of
from agent.commands.options import add_for
from agent.sync.credentials import read_secret


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--listen", metavar="HOST:PORT", help="default: 127.0.0.1:8700")
    parser.add_argument(
        "--password-file",
        metavar="FILE",
        help="one line; needed off loopback (default: a new password for changes, printed)",
    )
    parser.add_argument(
        "--host",
        metavar="NAME",
        action="append",
        default=[],
        help="a further name by which the page is reached, as through a proxy; may be repeated",
    )
    add_for(parser)


def main(args: argparse.Namespace) -> int:
    from agent.base.serving import listen
    from agent.web import server
    from agent.web.access import SHORTEST_PASSWORD, Access, new_password

    try:
        host, port = parse_listen(args.listen or str(server.PORT))
    except ValueError as error:
        raise UserError(f"--listen: {error}") from None
    for name in args.host:
        if not re.fullmatch(r"[A-Za-z0-9_.-]+", name):
            raise UserError(f"--host {name!r:.80}: give the name alone, such as gauges.example.org")
    password = read_secret(args.password_file or "", "") or new_password()
    if len(password) < SHORTEST_PASSWORD:
        raise UserError(f"{args.password_file}: a password needs {SHORTEST_PASSWORD} characters")
    access = Access(password, host, args.host)
    if access.public and not args.password_file:
        raise UserError("a page that other computers can reach needs --password-file FILE")
    told = f"in {args.password_file}" if args.password_file else f"{password} until the page stops"
    hint = f"The password{'' if access.public else ' for changes'} is {told}."
    source = source_of(args)
    try:
        source.names()
    except Failure as error:
        say(f"note: {error}")
    server.serve(source, access, listen(host, port), args.for_s, hint)
    return 0
