"""Runs a monitor over recorded data, and prints a row of CSV for each row read."""

import argparse
import sys
from contextlib import ExitStack

from agent.base.output import say, when
from agent.base.progress import progress
from agent.commands.job_options import add_job_arguments, replay_request
from agent.commands.options import moment
from agent.commands.reporting import add_report, check_target, write_report
from agent.history.job import open_replay


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_job_arguments(parser)
    parser.add_argument(
        "--train-until",
        metavar="DATE",
        type=moment,
        help="tune on the rows before this (UTC), and raise no learned alarm there",
    )
    add_report(parser)


def main(args: argparse.Namespace) -> int:
    check_target("--report", args.report)
    with ExitStack() as stack:
        replay, report = open_replay(replay_request(args), stack), None
        if args.report:
            from agent.web.replayed import ReplayReport

            report = ReplayReport(replay, args.train_until)
        print(",".join(replay.header))
        rows, stages = replay.rows(), dict[str, int]()
        for row in rows if sys.stdout.isatty() else progress(rows, "replay", replay.total):
            if report:
                report.add(row)
            for condition in row.conditions:
                if condition.stage > stages.get(condition.kind, -1):
                    say(f"{when(row.time_s)} {condition.kind}: {condition.text}")
            stages = {condition.kind: condition.stage for condition in row.conditions}
            print(",".join(row.cells))
        for line in replay.summary():
            say(line)
        if report:
            write_report(args.report, report.html("replay", args.files, *replay.outcome()))
    return 0
