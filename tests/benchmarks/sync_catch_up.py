"""The reference station after days offline: what arrives first, and `run`'s peak memory."""

import re
import tempfile
import time
from pathlib import Path

from agent.demo.rig import make_rig
from agent.sync.batch import read_batch
from agent.sync.envelope import BATCH, unseal
from tests.fleet.faulty_links import web_server
from tests.fleet.measures import lengthen, serving
from tests.fleet.parties import Station
from tests.fleet.servers import until


def catch_up(folder, days):
    with serving(folder, batches_per_minute=100000) as office:
        station = Station(folder, "weir", office.enroll("weir"), 32, monitors=True)
        with station.recording():
            station.measure(720)
        lengthen(station, days * 1440 - 720)
        with station.recording() as recorder:
            station.alarm("pier")
            newest = recorder.journal.seq
        first = first_batch(station, office)
        ahead = any('"pier.storage"' in event.body for event in first.events)
        station.configure(**office.uplink())
        with make_rig(station.site, time.time), station.start() as process:
            started_s = time.perf_counter()
            settled = "SELECT 1 FROM stores WHERE settled >= ?"
            until(lambda: time.sleep(0.2) or office.rows(settled, newest), "it has caught up", 1800)
            seconds = time.perf_counter() - started_s
            peak_mib = peak_of(process)
        with make_rig(station.site, time.time), station.configure().start() as process:
            process.wait_for("is running")
            time.sleep(3)
            alone_mib = peak_of(process)
        arrived = office.rows("SELECT count(*) FROM scans WHERE seq <= ?", newest)[0][0]
        assert arrived == days * 1440
        memory = f"{peak_mib:.1f} | {alone_mib:.1f}"
        return f"| {days} | {arrived} | {'yes' if ahead else 'NO'} | {seconds:.0f} | {memory} |"


def peak_of(process):
    status = Path(f"/proc/{process.popen.pid}/status").read_text()
    return int(re.search(r"VmHWM:\s*(\d+)", status)[1]) / 1024


def first_batch(station, office):
    """What the real `run` sends first, caught by a server that takes nothing."""
    caught = []
    with (
        web_server(
            lambda _path, _headers, body: caught.append(body), office.certificates
        ) as server,
        station.configure(**office.uplink(server.port)).start(),
    ):
        until(lambda: caught, "a batch has come")
    return read_batch(unseal(BATCH, caught[0]).payload)


def main():
    print("| Days offline | Scans | Alarm in first batch | Seconds | Peak MiB | With no url |")
    print("|---" * 6 + "|")
    for days in (1, 9, 90):
        with tempfile.TemporaryDirectory() as folder:
            print(catch_up(Path(folder), days), flush=True)


if __name__ == "__main__":
    main()
