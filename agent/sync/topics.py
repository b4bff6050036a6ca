"""A batch as plain JSON messages, for a platform that is not a collector."""

import json
import math
from collections.abc import Iterator

from agent.alarms.message import describe
from agent.base.records import Event
from agent.base.times import format_time
from agent.channels.calibrator import Calibrator
from agent.store.reader import Store
from agent.store.rows import Layout
from agent.sync.batch import Batch


class Topics:
    def __init__(self, station: str) -> None:
        self._station = station
        self._decoders: tuple[Layout, Calibrator] | None = None

    def messages(self, store: Store, batch: Batch) -> Iterator[tuple[str, bytes]]:
        """The last part of each topic, and its payload."""
        doubtful = any(row.doubt for row in batch.scans) or any(e.doubt for e in batch.events)
        fixes = store.clock_fixes() if doubtful else {}
        for seq, time_ms, doubt, kind, body in batch.events:
            if kind == "alarm":
                event = Event(seq, time_ms / 1000, doubt, kind, json.loads(body))
                alarm = describe(self._station, batch.store_id, event, fixes)
                yield "alarms", json.dumps(alarm).encode()
        for row in batch.scans:
            if self._decoders is None or self._decoders[0].seq != row.setup:
                setup = next(store.events(row.setup - 1, "setup")).body
                self._decoders = Layout(row.setup, setup), Calibrator(setup)
            layout, calibrator = self._decoders
            try:
                scan, estimates = layout.unpack(row)
            except ValueError:  # damaged, which `check` reports; it must not block the rest
                continue
            samples = calibrator.step(scan, estimates).items()
            reading = {
                "station": self._station,
                "store_id": batch.store_id,
                "seq": row.seq,
                "time": format_time(round(scan.time_s + fixes.get(row.doubt, 0.0), 3)),
                "time_doubtful": bool(row.doubt) and row.doubt not in fixes,
                "values": {n: s.value if math.isfinite(s.value) else None for n, s in samples},
            }
            if scan.maintenance:
                reading["maintenance"] = scan.maintenance
            yield "readings", json.dumps(reading, separators=(",", ":")).encode()
