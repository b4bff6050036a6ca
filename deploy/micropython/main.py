"""What the board runs at power-up."""

import gc
import sys
import time

import machine
import micropython

micropython.opt_level(3)  # without line numbers, which take room

# Files are compiled one at a time, the largest first, while the heap is still in one piece.
for name in ("filters.kalman", "filters.noise", "filters.dlm", "filters.onsets", "filters.steps"):
    __import__("agent." + name)
    gc.collect()
for name in ("filters.episode", "filters.tracker", "monitors.inputs"):
    __import__("agent." + name)
    gc.collect()

import node  # noqa: E402
import settings  # noqa: E402

if problem := node.problem(settings):
    print("settings.py:", problem)
else:
    gc.threshold(2048)  # frequent collection keeps the top of the heap in one piece
    try:
        node.Node().run()
    except Exception as error:
        sys.print_exception(error)
        time.sleep(5)
        machine.reset()
