"""A station and an office as folders with configurations, and the comparison of their records."""

import json
import struct
from contextlib import closing, contextmanager

from agent.alarms.conditions import Condition
from agent.base.records import Reading, Scan
from agent.base.times import parse_time
from agent.collector.database import Database
from agent.collector.intake import Intake
from agent.collector.settings import bind_office
from agent.config.site import load_site
from agent.config.source import read
from agent.station.host import ManualClocks
from agent.station.loop import open_recorder
from agent.store.reader import open_store
from agent.sync.sender import Sender
from sim.bridge import Bridge
from sim.signals import thermistor_ohms, wire_hz
from tests.fleet.servers import PASSWORD, gaugehouse

START_S = parse_time("2026-03-02")


def toml(header, **keys):
    lines = (f"{k} = {json.dumps(v, default=str)}\n" for k, v in keys.items() if v is not None)
    return f"[{header}]\n" + "".join(lines)


class Office:
    def __init__(self, folder, more="", **keys):
        folder.mkdir(parents=True, exist_ok=True)
        self.folder, self.config = folder, folder / "collector.toml"
        (folder / "password").write_text(PASSWORD)
        self.config.write_text(toml("collector", **{"listen": "127.0.0.1:0", **keys}) + more)
        self.settings = bind_office(read(str(self.config)))

    def intake(self, now=lambda: START_S):
        return closing(Intake(self.settings, now))

    def enroll(self, name):
        with self.intake() as intake, intake.database.transaction() as db:
            return intake.keys.enroll(db, name)

    def start(self, log="log"):
        return gaugehouse(self.folder / log, "collect", "-c", self.config)

    def rows(self, query, *values):
        with (
            closing(Database(self.settings.collector, False)) as database,
            database.session() as db,
        ):
            return db.rows(query, *values)

    def records(self, station):
        mine = "store IN (SELECT id FROM stores WHERE station = ? AND store_id <> 'collector')"
        query = f"SELECT * FROM {{}} WHERE {mine} ORDER BY store, seq"
        return [
            [row[1:] for row in self.rows(query.format(t), station)] for t in ("events", "scans")
        ]


def through_broker(port, ca):
    url = f"mqtts://127.0.0.1:{port}"
    return toml("collector.mqtt", url=url, ca_file=ca, password_file="password")


class Station:
    """Gauges on the simulated bridge. `instruments` is float32 or text."""

    def __init__(self, folder, name="weir", token="", channels=4, monitors=False, **station):
        folder.mkdir(parents=True, exist_ok=True)
        self.folder, self.name, self.config = folder, name, folder / "config.toml"
        self.data, self.channels = folder / "data", channels
        (folder / "token").write_text(token + "\n")
        (folder / "password").write_text(PASSWORD)
        self._text = toml(
            "station", **{"name": name, "every": "1min", "clock": "system", **station}
        )
        self._text += toml("ports.bus", url="sim-ports/bus", baud=115200)
        for i in range(channels // 2):
            wiring = {"driver": "modbus", "port": "bus", "address": i + 1, "wait": "0s"}
            self._text += toml(f"devices.g{i}", preset="vibrating-wire", **wiring)
            self._text += toml(f"channels.t{i}", source=f"g{i}.resistance", unit="°C")
            self._text += 'calibration = { kind = "thermistor" }\n'
            self._text += toml(f"channels.s{i}", source=f"g{i}.frequency", unit="µε")
            self._text += (
                'calibration = { kind = "vibrating_wire", gauge_factor = 3.304, zero_hz = 800, '
                f'temperature = "t{i}", zero_temperature = 20 }}\n'
            )
            if monitors:
                self._text += toml(
                    f"monitors.ms{i}", model="dlm", value=f"s{i}", temperature=f"t{i}"
                )
                self._text += toml(f"monitors.mt{i}", model="dlm", value=f"t{i}")
        self.clocks, self._bridge = ManualClocks(START_S), Bridge(1, START_S)
        self.configure()

    def configure(self, more="", **uplink):
        uplink = {"token_file": "token", **uplink}
        self.config.write_text(self._text + toml("sync.office", **uplink) + more)
        self.site = load_site(str(self.config))
        return self

    @contextmanager
    def recording(self):
        with closing(open_recorder(self.site, self.clocks, lambda _: None)) as self.recorder:
            yield self.recorder

    def measure(self, scans, instruments="float32"):
        for _ in range(scans):
            self.clocks.elapsed_s += 60
            now_s, readings = self.recorder.now(), {}
            for i in range(self.channels // 2):
                # Each gauge has its own noise, or columns would repeat and flatter the packing.
                celsius = self._bridge.deck_temperature(now_s + i) + 0.3 * i
                values = (
                    wire_hz(self._bridge.strain(f"g{i}", now_s), celsius),
                    thermistor_ohms(celsius),
                )
                if instruments == "text":
                    values = tuple(float(f"{value:.3f}") for value in values)
                else:
                    values = struct.unpack("2f", struct.pack("2f", *values))
                readings[f"g{i}"] = Reading(values)
            self.recorder.record(Scan(now_s, readings, self.recorder.clock.doubt))
        self.recorder.commit()

    def alarm(self, name="pier", severity="warning", text="it moved"):
        """One of the station's own kinds, which the engine leaves as it is."""
        self.recorder.follow([Condition(name, "storage", severity, text)])
        self.recorder.commit()

    def sender(self, line=None):
        recorder, uplink = self.recorder, self.site.sync["office"]
        return Sender(
            self.name, str(self.data), "office", uplink, recorder.deliveries, recorder.now, line
        )

    def start(self):
        return gaugehouse(self.folder / "log", "run", "-c", self.config)

    def records(self):
        with open_store(str(self.data)) as store:
            return [list(rows("1 ORDER BY seq")) for rows in (store.event_rows, store.scan_rows)]


class Direct:
    """A line that ends in an Intake of this process, and remembers what it carried."""

    def __init__(self, intake):
        self.intake, self.carried = intake, []

    def connect(self):
        return False

    def exchange(self, data):
        self.carried.append(data)
        return self.intake.take(data).receipt

    def close(self):
        pass


def assert_same(station, office):
    """Byte for byte, with one row of `readings` for each reading, and no range called lost."""
    events, scans = station.records()
    assert office.records(station.name) == [events, scans]
    count = office.rows("SELECT count(*) FROM readings WHERE station = ?", station.name)[0][0]
    absent = sum(int.from_bytes(scan[4], "little").bit_count() for scan in scans)
    assert count == len(scans) * station.channels - 2 * absent
    assert office.rows("SELECT * FROM lost_ranges") == []
    return len(events), len(scans)
