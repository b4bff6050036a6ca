"""Runs a simulated site through the real drivers on a fast clock, and tells what happened."""

import argparse
import io
import os
import random
import tempfile
from collections import deque
from contextlib import closing, nullcontext, redirect_stderr, redirect_stdout

from agent.alarms.conditions import amount
from agent.base.errors import Failure, UserError
from agent.base.output import say
from agent.base.records import Event
from agent.base.times import DAY_S, format_time
from agent.commands import fit
from agent.demo import stories
from agent.demo.outage import outage
from agent.demo.rig import make_rig
from agent.monitors.fits import fit_path
from agent.operations.wording import tell_event
from agent.station.host import ManualClocks
from agent.station.loop import open_recorder
from agent.station.polling import Poller
from agent.station.recorder import Recorder
from agent.store import schema
from sim.dam import Dam
from sim.plug import PlugError
from sim.rig import Rig

_DAM_DAYS, _RIVER_DAYS = 13, 1 / 7  # for each of the bridge's


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--days",
        type=float,
        default=28,
        metavar="N",
        help="the bridge's days (default: 28); the dam gets 13 times as many, the river 4 or more",
    )
    parser.add_argument(
        "--seed", type=int, default=1, metavar="N", help="another weather and other noise"
    )
    parser.add_argument("--no-web", action="store_true", help="exit instead of serving the page")


def main(args: argparse.Namespace) -> int:
    if not 1 <= args.days <= 365:
        raise UserError(f"--days must be from 1 to 365, not {args.days:g}")
    if args.data_dir and os.path.exists(os.path.join(args.data_dir, schema.FILE)):
        raise UserError(f"{args.data_dir} holds a journal already; the demo needs a new folder")
    with tempfile.TemporaryDirectory(prefix="gaugehouse-demo-") as folder:
        data_dir = args.data_dir or os.path.join(folder, "data")
        try:
            _play(stories.bridge(folder, data_dir, args.days), args.seed)
            print()
            dam = stories.dam(folder, os.path.join(data_dir, "dam"), _DAM_DAYS * args.days)
            _fit_on_history(dam, folder, args.seed)
            _play(dam, args.seed)
            print()
            days = max(_RIVER_DAYS * args.days, 4)
            _play(stories.river(folder, os.path.join(data_dir, "river"), round(days)), args.seed)
        except PlugError as error:
            raise Failure(str(error)) from None
        if not args.no_web:
            from agent.web.server import serve_recordings

            print(flush=True)
            serve_recordings([data_dir, *(os.path.join(data_dir, n) for n in ("dam", "river"))])
    if args.data_dir:
        say(f"Try `gaugehouse status --data-dir {args.data_dir}`, and `alarms`, `ack`, `export`.")
    return 0


def _fit_on_history(story: stories.Story, folder: str, seed: int) -> None:
    """What the engineer does first: `fit`, on daily weather and level and weekly surveys."""
    site, dam, noise = story.site, Dam(seed, story.start_s), random.Random(seed)
    points = [monitor.settings.value for monitor in site.monitors.values()]
    path = os.path.join(folder, "history.csv")
    with open(path, "w") as file:
        print("date", "level", "air", *points, sep=",", file=file)
        for day in range(-5 * 365, 0):
            t = story.start_s + day * DAY_S
            moved = (dam.displacement_mm(p, t)[0] + noise.gauss(0, 0.6) for p in points)
            cells = [f"{mm:.2f}" for mm in moved] if day % 7 == 0 else [""] * len(points)
            print(
                format_time(t), dam.level_m(t), dam.air_temperature(t), *cells, sep=",", file=file
            )
    parser = argparse.ArgumentParser()
    fit.add_arguments(parser)
    for name, point in zip(site.monitors, points, strict=True):
        flags = f"--model hst --value {point} --level level --temperature air --save".split()
        argv = [path, *flags, fit_path(site.station.data_dir, name)]
        with redirect_stdout(io.StringIO()), redirect_stderr(io.StringIO()):
            fit.main(parser.parse_args(argv, argparse.Namespace(data_dir=None)))


def _play(story: stories.Story, seed: int) -> None:
    site, clocks = story.site, ManualClocks(story.start_s)

    def line(time_s: float, who: str, text: str) -> None:
        day, second = divmod(round(time_s - story.start_s), int(DAY_S))
        print(
            f"day {day + 1:3} {second // 3600:02}:{second // 60 % 60:02}  {who:7} {text}",
            flush=True,
        )

    def tell(event: Event) -> None:
        if text := tell_event(event):
            line(event.time_s, "station", text)

    print(story.opening, end="\n\n", flush=True)
    with (
        make_rig(site, clocks.wall_s, seed, prompted=True) as rig,
        closing(open_recorder(site, clocks, tell)) as recorder,
        closing(Poller(site)) as poller,
        outage(site, recorder, story.outage_s, line) if story.outage_s else nullcontext() as link,
    ):
        script, learning = deque(rig.story()), set(site.monitors)
        learning -= {name for name in learning if recorder.engine.runners[name].monitor.watching}
        while clocks.elapsed_s <= story.length_s:
            rig.update()
            while script and script[0][0] <= clocks.wall_s():
                time_s, sentence = script.popleft()
                line(time_s, "world", sentence)
            poller.start_due(recorder.now(), 0, clocks.mono_s())
            for scan in poller.collect(clocks.mono_s(), wait=True):
                recorder.record(scan)
            poller.poll_faster(
                story.poll_faster(clocks.elapsed_s) | recorder.engine.poll_faster(), recorder.now()
            )
            if link:
                link.step()
            for name in sorted(learning):
                if recorder.engine.runners[name].monitor.watching:
                    learning.remove(name)
                    line(clocks.wall_s(), "station", f"{name} has learned, and is watching")
            clocks.elapsed_s += round(poller.idle_for_s(recorder.now(), clocks.mono_s()), 3)
        clocks.elapsed_s = story.length_s
        delivery = link and link.sum_up()
        _sum_up(recorder)
        _compare_with_the_truth(recorder, rig)
        if delivery:
            print(delivery)


def _sum_up(recorder: Recorder) -> None:
    engine = recorder.engine
    active = [name for name, alarm in recorder.alarms.open.items() if alarm.active]
    print(f"\nStill active: {', '.join(active) or 'no alarm'}.")
    for name, runner in engine.runners.items():
        if not runner.monitor.watching:
            print(f"{name} was still learning; it needs more --days.")
    for limit in engine.limits.values():
        channel, high = limit.settings.channel, limit.settings.warning_high
        if high is not None and channel in engine.calibrator.latest:
            value = amount(engine.calibrator.latest[channel][1], limit.unit)
            print(
                f"{channel} ends at {value}; its fixed warning limit is {amount(high, limit.unit)}."
            )


def _compare_with_the_truth(recorder: Recorder, rig: Rig) -> None:
    for runner in recorder.engine.runners.values():
        found = runner.describe()
        if found["model"] == "river":
            print(
                f"The drifters corrected the roughness from {runner.entry.settings.manning:g} to "
                f"{found['manning']:.3f}; the truth is {rig.world.crossing.river.manning:.3f}."
            )
        elif found["model"] == "scour":
            print(
                f"The deepest scour is put at {found['deepest']:.2f} m; the truth is "
                f"{rig.world.crossing.pier.deepest_m(recorder.now()):.2f} m."
            )
