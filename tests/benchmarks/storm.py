"""10,000 faults of every kind against a station and its office: normal only while that is true."""

import logging
import tempfile
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from contextlib import redirect_stderr
from io import StringIO
from pathlib import Path

from tests.benchmarks.printing import row
from tests.fleet.storm import DELAYS_S, OFFICE_DELAY_S, storm

FIRST_SEED, DEPLOYMENTS, FAULTS_EACH = 1000, 200, 50


def one(seed):
    """It raises where a promise is broken."""
    logging.disable(logging.WARNING)
    with tempfile.TemporaryDirectory(dir="/dev/shm") as folder, redirect_stderr(StringIO()):
        try:
            result = storm(Path(folder), seed, FAULTS_EACH)
        except AssertionError as error:
            return Counter(), Counter(), Counter(), [f"seed {seed}: {error}"]
    return result.faults, result.counts, result.worst_s, []


def main():
    faults, counts, worst_s, broken = Counter(), Counter(), Counter(), []
    with ProcessPoolExecutor() as pool:
        for each in pool.map(one, range(FIRST_SEED, FIRST_SEED + DEPLOYMENTS)):
            faults, counts, worst_s = faults + each[0], counts + each[1], worst_s | each[2]
            broken += each[3]
    print(f"{faults.total()} faults of {len(faults)} kinds: {dict(faults.most_common())}")
    print(f"{dict(counts)}\n")
    row("Truth", "Stated delay", "Station", "Office", "Stated, cut off", "Office, cut off")
    row(*["---"] * 6)
    for kind, delay_s in DELAYS_S.items():
        seen = [f"{worst_s[w, kind]:g} s" for w in ("station", "office", "office, cut off")]
        row(kind, f"{delay_s} s", *seen[:2], f"{delay_s + OFFICE_DELAY_S} s", seen[2])
    assert not broken, "\n".join(broken)


if __name__ == "__main__":
    main()
