"""Brings the engine back to where it was: the last checkpoint, then every record after it."""

from collections.abc import Iterator
from heapq import merge
from typing import NamedTuple

from agent.base.errors import UserError
from agent.base.records import Event
from agent.station.clock import SHIFT_KEYS, mover
from agent.station.engine import STATE_VERSION, Engine
from agent.store.reader import Store
from agent.store.rows import Layout, ScanRow


class Recovered(NamedTuple):
    engine: Engine
    layout: Layout
    behind: int  # records since the checkpoint


def checkpoint(engine: Engine, layout: Layout) -> Iterator[object]:
    """A part for each monitor, since all at once would double the station's memory."""
    yield {"setup_seq": layout.seq, "setup": engine.setup, "engine": engine.save(runners=())}
    for name, runner in engine.runners.items():
        yield {name: runner.save()}


def recover(store: Store) -> Recovered | None:
    """None for a journal without a checkpoint. A new setup always comes with one."""
    seq, parts = store.checkpoint()
    saved = next(parts, None)
    if saved is None:
        return None
    if saved["engine"]["version"] > STATE_VERSION:
        raise UserError(f"{store.path} was written by a newer gaugehouse; upgrade gaugehouse")
    engine, layout = Engine(saved["setup"]), Layout(saved["setup_seq"], saved["setup"])
    engine.restore(saved["engine"])
    for runners in parts:
        engine.restore_runners(runners)
    behind = 0
    records: Iterator[ScanRow | Event] = merge(
        store.scans(seq), store.events(seq), key=lambda record: record.seq
    )
    for record in records:
        behind += 1
        if isinstance(record, Event):
            apply_event(engine, record)
        else:
            engine.step(layout.unpack(record)[0])
    return Recovered(engine, layout, behind)


def recall_ratings(engine: Engine, store: Store) -> None:
    """For a new setup: ratings are never dropped from the journal, so its elements start there."""
    if engine.elements:
        engine.elements.recall(store)


def apply_event(engine: Engine, event: Event) -> None:
    """The events that, like scans, are inputs to the engine."""
    if event.kind == "rebaseline":
        engine.runners[event.body["monitor"]].rebaseline()
    elif event.kind == "rating" and engine.elements:
        engine.elements.take(event)
    elif event.kind == "clock":
        shift = SHIFT_KEYS.load(event.body)
        if engine.elements and shift.fixes:
            engine.elements.fix_clock(shift.fixes, shift.by_s)
        if shift.by_s or shift.from_s is not None:
            engine.move_clock(mover(shift, event.time_s))
