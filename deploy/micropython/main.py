"""What the board runs at power-up."""

import gc
import sys
import time

import machine

# The largest file is compiled first, while the heap is still in one piece.
import agent.filters.tracker  # noqa: F401

# isort: split
import node
import settings

if problem := node.problem(settings):
    print("settings.py:", problem)
else:
    gc.threshold(4096)  # frequent collection keeps the top of the heap in one piece
    try:
        node.Node().run()
    except Exception as error:
        sys.print_exception(error)
        time.sleep(5)
        machine.reset()
