"""A real station and collector under kills and a bad link, until their records are compared."""

import itertools
import math
import time
from collections import Counter
from contextlib import ExitStack, suppress
from pathlib import Path
from random import Random

from agent.base.errors import Failure, UserError
from agent.demo.rig import make_rig
from agent.store.reader import open_store
from tests.fleet.faulty_links import shuffling_proxy, tap, wire_to
from tests.fleet.parties import Office, Station, assert_same, through_broker, toml
from tests.fleet.servers import certify, gaugehouse, held_port, mosquitto, until

# The gauge's noise crosses this limit all the time, so alarms are under way at every kill.
_FLAPPING = toml("alarms.jumpy", channel="t0", warning_rate=0.06, rate_per="100ms")


def fault_run(folder, transport, rounds, database=None, seed=1):
    """Each round kills every party once. Returns what was done, and what arrived."""
    random, counts = Random(seed), Counter()
    certificates = certify(folder / "tls")
    with ExitStack() as stack:
        port = stack.enter_context(held_port())
        keys = {"certificate_file": certificates.chain, "private_key_file": certificates.key}
        keys |= {"listen": f"127.0.0.1:{port}", "database": database, "batches_per_minute": 100000}
        parties, more = {}, ""
        if transport == "mqtt":
            parties["broker"] = stack.enter_context(mosquitto(certificates, ["weir"]))
            more = through_broker(parties["broker"].port, certificates.ca)
        office = Office(folder / "office", more, **keys)
        station = Station(
            folder / "station", token=office.enroll("weir"), every="40ms", commit_every="100ms"
        )
        stack.enter_context(make_rig(station.site, time.time))
        if transport == "bundle":
            _carry(station.configure(_FLAPPING), office, rounds, random, counts)
        else:
            uplink = {"ca_file": certificates.ca, "every": "200ms", "timeout": "1s"}
            if transport == "mqtt":
                scheme, port = "mqtts", parties["broker"].port
                uplink["password_file"] = "password"
                echo = _echo(random, counts)
                stack.enter_context(tap(office.settings.collector.mqtt, "gaugehouse/+/batch", echo))
                near = port
            else:
                scheme = "https"
                near = stack.enter_context(shuffling_proxy(port, certificates, random, counts)).port
            wire = stack.enter_context(wire_to(near, _faults(random)))
            station.configure(_FLAPPING, url=f"{scheme}://127.0.0.1:{wire.port}", **uplink)
            parties["collector"] = stack.enter_context(office.start())
            with station.start() as parties["station"]:
                _kill_in_turn(parties, office, rounds, random)
                until(lambda: len(wire.faults) == 2 and counts, "every fault has happened")
            counts += wire.faults + Counter(
                {f"{name} kills": p.kills for name, p in parties.items()}
            )
            station.configure(
                _FLAPPING, url=f"{scheme}://127.0.0.1:{port}", **uplink | {"timeout": "5s"}
            )
            until(lambda: _run(station, "sync") == 0, "the last records are delivered")
        counts["events"], counts["scans"] = assert_same(station, office)
        for party in (station, office):
            assert "Traceback" not in (party.folder / "log").read_text()
    return counts


def _faults(random):
    kinds = itertools.cycle(["", "cut connections", "", "lost acknowledgements", ""])

    def fault():
        kind = next(kinds)
        # The handshakes take some 700 bytes, so what is lost after 900 is a batch's answer.
        return kind, {"": math.inf, "cut connections": random.randrange(1200)}.get(kind, 900)

    return fault


def _echo(random, counts):
    seen = []

    def hear(client, message):
        if message.payload not in seen:
            seen.append(message.payload)
            client.publish(message.topic, random.choice(seen), qos=1)
            counts["repeated or reordered batches"] += 1

    return hear


def _kill_in_turn(parties, office, rounds, random):
    def arrived():
        return office.rows("SELECT count(*) FROM scans")[0][0]

    for _ in range(rounds):
        for party in random.sample(list(parties.values()), len(parties)):
            before = arrived()
            until(lambda before=before: arrived() > before, "records flow again")
            time.sleep(random.uniform(0, 0.3))
            party.kill()
            party.start()


def _run(party, *argv, kill_when=None):
    with gaugehouse(party.folder / "log", *argv, "-c", party.config) as process:
        if kill_when:
            while process.popen.poll() is None and not kill_when(process.popen.pid):
                time.sleep(0.0002)
            process.kill()
        return process.popen.wait()


def _carry(station, office, rounds, random, counts):
    stick = station.folder / "stick"
    stick.mkdir()

    def measured():
        with suppress(UserError, Failure), open_store(str(station.data)) as store:
            return store.last()[0]
        return 0

    def writing(_pid):
        return path.with_suffix(".bundle.part").exists()

    def importing(pid):
        with suppress(OSError):
            if path.name in Path(f"/proc/{pid}/maps").read_text():
                time.sleep(random.uniform(0, 0.01))
                return True
        return False

    with station.start() as process:
        for number in range(rounds):
            before = measured()
            until(lambda before=before: measured() > before + 10, "the station measures")
            path, cut = stick / f"{number}.bundle", stick / "cut"
            counts["sync kills"] += _run(station, "sync", "--bundle", path, kill_when=writing) < 0
            process.kill()
            process.start()
            assert _run(station, "sync", "--bundle", path) == 0
            if number % 3 == 0:
                cut.write_bytes(path.read_bytes()[: -random.randrange(1, 200)])
                counts["cut connections"] += _run(office, "collect", "--bundle", cut) == 2
            counts["collector kills"] += (
                _run(office, "collect", "--bundle", path, kill_when=importing) < 0
            )
            if number % 3 == 0:
                counts["lost acknowledgements"] += 1
                continue
            pile = random.sample(sorted(stick.glob("*.bundle")), min(number + 1, 4))
            assert _run(office, "collect", "--bundle", path, *pile) == 0
            counts["repeated or reordered batches"] += len(pile)
            assert _run(station, "sync", "--receipt", f"{random.choice(pile)}.receipt") == 0
    counts["station kills"] = process.kills
    assert _run(station, "sync", "--bundle", stick) == 0
    assert _run(office, "collect", "--bundle", stick) == 0
