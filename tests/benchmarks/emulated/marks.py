"""Each figure as a row of a table, and those that miss their mark."""

import time

from tests.benchmarks.printing import row


class Marks:
    def __init__(self):
        self.missed, self._start_s = [], time.monotonic()
        row("At", "What", "Result")
        print("|---|---|---|")

    def note(self, what, result):
        row("{}:{:02}".format(*divmod(int(time.monotonic() - self._start_s), 60)), what, result)

    def hold(self, what, holds, result):
        self.note(what, result if holds else f"**MISS** {result}")
        if not holds:
            self.missed.append(what)
