"""Runs a monitor over recorded data, and prints a row of CSV for each row read."""

import argparse
import math
import sys

from agent.base.output import number, say, when
from agent.base.times import format_time
from agent.commands.options import moment
from agent.commands.reporting import add_report, check_target, write_report
from agent.history.job import add_job_arguments, model_of, open_job, progress
from agent.monitors.regression.monitor import FEWEST_READINGS
from agent.monitors.scores import Scores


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
    if model_of(args) == "river":  # its rows are drifters' fixes, several to a time
        from agent.commands import replay_river

        return replay_river.main(args)
    with open_job(args) as job:
        runner, scores = job.runner, Scores()
        if args.train_until is not None:
            job.tune(args.train_until)
        columns, report = runner.monitor.columns, None
        if args.report:
            from agent.web.replayed import JobReport

            report = JobReport(job, job.rows())
        print(",".join(("time", "value", "forecast", "sd", "alarm", "spike", *columns)))
        active: dict[str, int] = {}
        watching = False
        rows = job.rows() if sys.stdout.isatty() else progress(job.rows(), "replay", job.total)
        for row in rows:
            if runner.monitor.training and row.time_s >= args.train_until:
                runner.monitor.finish_training()
                if not runner.monitor.watching:
                    say(f"under {FEWEST_READINGS} readings precede --train-until; learning goes on")
            watching = watching or runner.monitor.watching
            y, estimate = row.values[0], job.step(row)
            scores.add(y, estimate, watching)
            if report:
                report.add_row(row, estimate, watching and not runner.monitor.training)
            conditions = list(runner.conditions())
            for condition in conditions:
                if condition.stage > active.get(condition.kind, -1):
                    say(f"{when(row.time_s)} {condition.kind}: {condition.text}")
            active = {condition.kind: condition.stage for condition in conditions}
            cells = [format_time(row.time_s), "" if math.isnan(y) else repr(y)]
            cells += [number(estimate.forecast, 12), number(estimate.sd, 7), ";".join(active)]
            cells += ["1" if estimate.spike else "0"]
            cells += [number(estimate.more.get(column, math.nan)) for column in columns]
            print(",".join(cells))
        if scores.count:
            say(f"after learning, {scores.sentence(runner.unit)}")
        elif not watching:
            say("the monitor was still learning at the last row, so it could raise no alarm")
        if report:
            told = [f"After learning, {scores.sentence(runner.unit)}."] * bool(scores.count)
            report.note_training(args.train_until)
            write_report(args.report, report.html("replay", args.files, runner.describe(), told))
    return 0
