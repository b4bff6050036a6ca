"""Makes a journal from a backup fit to go on.

After the backup, the journal went on and may have sent records. The copy keeps the store id, so
that a collector knows the records that it has, and leaves out every number that those later records
can have had. No copy knows what other copies did, so the clock gives the number to go on from.
"""

from contextlib import closing

from agent.store.journal import NUMBERS_A_SECOND, Journal


def resume(folder: str, time_s: float) -> None:
    with closing(Journal(folder)) as journal:
        store, last = journal.store, journal.seq
        last_s = store.last()[1]
        time_s = max(time_s, last_s)
        start = max(int(time_s * NUMBERS_A_SECOND), last + 1)
        journal.seq = journal.state["seq_floor"] = start
        journal.state["jumps"] = [*store.state("jumps", []), start]
        lost = {
            "first": last + 1,
            "last": start,
            "from_s": last_s,
            "until_s": time_s,
            "count": None,
            "cause": "the journal was restored from a backup",
            "restored": True,
        }
        journal.add_event("lost", time_s, 0, lost)
        # A collector may hold a later setup, which is no longer the one in force.
        if saved := next(store.checkpoint()[1], None):
            journal.add_event("setup", time_s, 0, saved["setup"])
        journal.commit()
