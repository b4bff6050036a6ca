"""Tunes a monitor on history, prints its checks and settings, and writes a warm state for `run`."""

import argparse
import json
import math
import os
from typing import TYPE_CHECKING, Any

from agent.base.errors import UserError
from agent.base.output import print_json, printable, say
from agent.base.times import format_duration, spell_duration
from agent.commands.options import add_json, moment
from agent.commands.reporting import add_report, check_target, write_report
from agent.history.job import Job, add_job_arguments, model_of, open_job, progress
from agent.monitors.checks import Checks
from agent.monitors.fits import fit_path, write_fit
from agent.monitors.hst import monitor as dam
from agent.monitors.regression.monitor import FEWEST_READINGS, RegressionMonitor
from agent.monitors.scores import Scores

if TYPE_CHECKING:
    from agent.web.replayed import JobReport

_DURATIONS = ("periods", "residual_time")
_IN_TABLES = (" ", "Consistency of ", "Harmonic ")  # lines that a report shows in its own way


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_job_arguments(parser)
    parser.add_argument(
        "--train-until", metavar="DATE", type=moment, help="use only the rows before this (UTC)"
    )
    parser.add_argument(
        "--new-zero",
        action="store_true",
        help="the station's instrument has another zero than the history's",
    )
    parser.add_argument(
        "--save",
        metavar="FILE",
        help="write the warm state (default with --monitor: fits/NAME.json in the data folder)",
    )
    add_report(parser)
    add_json(parser)


def main(args: argparse.Namespace) -> int:
    if model_of(args) == "river":
        raise UserError("a river monitor needs no fit; it calibrates itself from its drifters")
    check_target("--report", args.report)
    with open_job(args) as job:
        job.tune(args.train_until)
        page = None
        if args.report:
            from agent.web.replayed import JobReport

            rows, every = job.rows(args.train_until), job.entry.model == "scour"
            page = JobReport(job, (row for row in rows if every or not math.isnan(row.values[0])))
        report, lines = (_fit_scour if job.entry.model == "scour" else _fit)(job, args, page)
    path = args.save or (args.monitor and fit_path(job.data_dir or "", args.monitor))
    if path and os.path.isdir(path):
        raise UserError(f"--save: {path} is a folder; name a file")
    if path:
        write_fit(path, job.runner.model_state())
    settings = {key: _spelled(key, value) for key, value in job.runner.tuned.items()}
    if args.json:
        print_json({"settings": settings, **report, "warm_state": path or None})
    else:  # as TOML, to be pasted into the monitor's section
        print("\n".join(f"# {printable(line)}" for line in lines))
        for key, value in settings.items():
            print(f"{key} = {json.dumps(value)}")
    if page:
        from agent.web.replayed import fit_tables

        told = [line for line in lines if not line.startswith(_IN_TABLES)]
        tables = fit_tables(report, settings)
        write_report(args.report, page.html("fit", args.files, report["monitor"], told, tables))
    if not path:
        say("no warm state was written; --monitor NAME or --save FILE writes one")
    elif args.save:
        say(f"wrote {path}; a station takes it as fits/MONITOR.json in its data folder")
    else:
        say(f"wrote {path}; the station takes it up at its next start")
    return 0


def _fit(
    job: Job, args: argparse.Namespace, page: "JobReport | None"
) -> tuple[dict[str, Any], list[str]]:
    """Trains the job's monitor. Returns the report, as data and as text."""
    runner, monitor = job.runner, job.runner.monitor
    assert isinstance(monitor, RegressionMonitor)
    scores, checks = Scores(), Checks(FEWEST_READINGS)
    for row in progress(job.rows(args.train_until), "training", job.total):
        if math.isnan(row.values[0]):  # no forecast is wanted here
            job.note(row)
            continue
        estimate = job.step(row)
        scores.add(row.values[0], estimate, monitor.main.count > FEWEST_READINGS)
        checks.add(monitor.main)
        if page:
            page.add_row(row, estimate, checked=True)
    if not checks.result()["innovations"]:
        raise UserError(
            f"{args.files[0]}: a fit needs over {FEWEST_READINGS} readings that vary and have all "
            f"their inputs, and there are {monitor.main.count}"
        )
    monitor.finish_training()
    described = runner.describe()
    report: dict[str, Any] = {"scores": scores.result(), "checks": checks.result()}
    report["monitor"] = described
    lines = [f"{runner.name}, {scores.sentence(runner.unit)}", *checks.lines()]
    for each in described.get("harmonics", ()):
        period = format_duration(each["period_s"])
        lines.append(f"Harmonic {period}: amplitude {each['amplitude']:.3g}, p = {each['p']:.2g}")
    if isinstance(monitor, dam.Monitor):
        from agent.monitors.hst import least_squares

        office = least_squares.compare(monitor, job.rows(args.train_until))
        lines += least_squares.lines(described, scores.result()["rmse"], office)
        report["least_squares"] = office
    if args.new_zero:
        monitor.main.detector.forget_zero()
        monitor.guard.recent = []
    return report, lines


def _fit_scour(
    job: Job, args: argparse.Namespace, page: "JobReport | None"
) -> tuple[dict[str, Any], list[str]]:
    runner, scores = job.runner, Scores()
    monitor: Any = runner.monitor
    for row in progress(job.rows(args.train_until), "training", job.total):
        estimate = job.step(row)
        if monitor.settings.value:
            scores.add(row.values[0], estimate)
        if page:
            page.add_row(row, estimate, checked=True)
    if monitor.count <= FEWEST_READINGS:
        raise UserError(
            f"{args.files[0]}: a fit needs over {FEWEST_READINGS} readings, "
            f"and there are {monitor.count}"
        )
    monitor.finish_training()
    described, soil = runner.describe(), monitor.soil()
    lines = [f"{runner.name}, {scores.sentence('m')}"] if scores.count else []
    lines += [
        f"Deepest scour {described['deepest']:.2f} m; at the end {described['estimate']:.2f} m",
        f"The bed moves from about {soil['onset_m_s']:.2f} m/s; holes reach "
        f"{soil['share_of_hec18']:.0%} of HEC-18's depth",
        f"The Gaussian process holds {described['training_points']} rates",
    ]
    monitor.forget_hole(keep_deepest=not args.new_zero)
    return {"scores": scores.result(), "monitor": described, "soil": soil}, lines


def _spelled(key: str, value: Any) -> Any:
    if isinstance(value, tuple | list):
        return [_spelled(key, item) for item in value]
    return spell_duration(value) if key in _DURATIONS else value
