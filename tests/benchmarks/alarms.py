"""Learned alarms on real series: fitted, never fitted, with structures left out, and rivals."""

from itertools import product
from multiprocessing import Pool
from statistics import median

from agent.filters.change import reference
from tests.benchmarks import corpus, corpus_rivals

# The main constants: how wide the limits are, and how far the reference may leave the filter.
GRID = list(product((1.05, 1.2, 1.35), (2.0, 5.0, 15.0)))
BUDGET, MOST_IN_ALARM = 0.25, 0.05  # alarms a year; share of the time


def scored(case):
    entry, tuned, onsets, constants = case
    defaults = reference.WIDEN, reference.PRIOR
    reference.WIDEN, reference.PRIOR = constants or defaults
    try:
        return corpus.score(entry, tuned, onsets)
    finally:
        reference.WIDEN, reference.PRIOR = defaults


def merit(scores):
    """Within both budgets, the most changes found."""
    kept = sum(s.alarms for s in scores) <= BUDGET * sum(s.years for s in scores)
    kept = kept and sum(s.in_alarm for s in scores) <= MOST_IN_ALARM * len(scores)
    return kept, sum(sum(found) for s in scores for found in s.found.values())


def left_out(steady, by_constants):
    """Each structure's series, scored with the constants that are best on all the others."""
    scores = []
    for file in dict.fromkeys(entry["file"] for entry in steady):
        others = [i for i, entry in enumerate(steady) if entry["file"] != file]
        best = max(by_constants, key=lambda each: merit([each[i] for i in others]))
        scores += [score for i, score in enumerate(best) if i not in others]
    return scores


def show(name, figures):
    print(f"| {name} |", " | ".join(map(str, figures.values())), "|", flush=True)


if __name__ == "__main__":
    entries = corpus.entries()
    steady = [entry for entry in entries if not entry["changed_on"]]
    with Pool(2) as pool:
        tuned = pool.map(corpus.tune, entries, 1)

        def run(chosen, fitted=True, onsets=corpus.ONSETS, constants=None):
            cases = [
                (e, tuned[entries.index(e)] if fitted else None, onsets, constants) for e in chosen
            ]
            return pool.map(scored, cases, 1)

        ours = run(steady)
        print("| |", " | ".join(corpus.summary(ours)), "|\n" + "|---" * 9 + "|")
        show(f"Fitted, {sum(s.years for s in ours):.0f} years", corpus.summary(ours))
        show("At other onsets", corpus.summary(run(steady, onsets=corpus.OTHER_ONSETS)))
        show("Never fitted", corpus.summary(run(steady, fitted=False)))
        rivals = pool.map(corpus_rivals.run, steady, 1)
        for name in rivals[0][0]:
            show(
                name,
                corpus_rivals.matched([r[0][name] for r in rivals], sum(s.alarms for s in ours)),
            )
        show("Left out", corpus.summary(left_out(steady, [run(steady, constants=c) for c in GRID])))
        print(
            "\n| Series | In alarm | Alarms | Steps | Drifts | Error | Ridge's |\n"
            + "|---" * 7
            + "|"
        )
        for entry, s, (_, error) in zip(steady, ours, rivals):
            counts = (s.alarms, *map(sum, s.found.values()))
            cells = [f"{s.in_alarm:.1%}", *counts, f"{s.error:.2f}", f"{error:.2f}"]
            show(f"{entry['file']} {entry['value']}", dict(enumerate(cells)))
        print(f"\nThe ridge regression's median error is {median(e for _, e in rivals):.2f}.")
        changed = [entry for entry in entries if entry["changed_on"]]
        for entry, s in zip(changed, run(changed)):
            print(f"{entry['file']} {entry['value']}: found after {s.days_to_find} days")
