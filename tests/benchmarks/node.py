"""The sensor node: single precision, heap, flash wear, and damage done during an outage."""

import copy
import random
import sys
import tempfile
from pathlib import Path

from tests.node import precision, rig

DAY_S, HOURS_A_YEAR = 86400, 8766


def single_precision():
    """Each run has a reset halfway, and a step of 30 µε for a twentieth of its length."""
    print("| Sampling | Days | Largest difference ÷ band | Readings whose alarms differ |")
    print("|---|---|---|---|")
    worst = 0.0
    for seed, every_s, days in ((11, 600, 365), (12, 3600, 365), (13, 3600, 365), (14, 300, 60)):
        rows = rig.readings(seed, every_s, days * DAY_S // every_s)
        damaged = slice(len(rows) * 15 // 20, len(rows) * 16 // 20)
        rows[damaged] = [(y + 30, celsius) for y, celsius in rows[damaged]]
        share, differing, alarmed = precision.compare(rows, every_s, len(rows) // 2)
        print(f"| {every_s} s | {days} | {share:.3%} | {differing} of {alarmed} |", flush=True)
        worst = max(worst, share)
    return worst < 0.01


def outages():
    """Hourly readings for 20 days, an outage of up to 90 days, then three days more."""
    found = dict.fromkeys((0, 20, 40), 0)
    for seed in range(20, 28):
        rows, chance = rig.readings(seed, 3600, 113 * 24), random.Random(seed)
        learned = precision.load("watch", single=False).Watch(1.0)
        for row in rows[: 20 * 24]:
            learned.step(3600, *row)
        learned.tracker.rebaseline()
        for start in chance.sample(range(20 * 24, 110 * 24), 5):
            for size in found:
                loops = learned.tracker.model.x.loops
                watch = copy.deepcopy(learned, {id(loops): loops})
                watch.resume()
                for y, celsius in rows[start : start + 72]:
                    watch.step(3600, y + size, celsius)
                    if any(watch.alarms()):
                        found[size] += 1
                        break
    print("\nAlarms after 40 outages, by the step in µε during each:", found)


def board(folder):
    rows = rig.readings(1, 600, 5500)
    rig.copy_files(folder)
    watch, save = rig.on_cpython(folder)
    for row in rows[:1100]:
        watch.step(600, *row)
    rig.make_old(watch)
    save()
    saves = 500
    size, erases, most = rig.on_littlefs(folder, "wear", saves)
    print(f"\nA state of {size} bytes; {erases / saves:.1f} blocks erased a save")
    print(f"The most worn block: {most / saves * HOURS_A_YEAR:.0f} erases a year")
    for kib, count in ((128, 4400), (124, 600), (120, 200)):
        for path in folder.glob("state*"):
            path.unlink()
        save()
        try:
            with rig.powered(folder, f"heapsize={kib}K") as pico:
                for at in range(1100, 1100 + count, 100):
                    pico.measure(rows[at : at + 100])
            print(f"{count} readings in a heap of {kib} KiB: {pico.heap / 1024:.0f} KiB in use")
        except (AssertionError, BrokenPipeError):
            print(f"Does not run in {kib} KiB")
            return kib < 128
    return True


def main():
    with tempfile.TemporaryDirectory() as folder:
        fits = board(Path(folder))
    outages()
    print()
    sys.exit(0 if single_precision() and fits else "a target was missed")


if __name__ == "__main__":
    main()
