"""Targets for what users write: tables, configurations, and the files that these name."""

import io
import json
import math
import re
import zipfile
from contextlib import redirect_stderr
from datetime import datetime
from pathlib import Path

from agent.base.errors import UserError
from agent.base.times import format_time
from agent.collector.settings import bind_office
from agent.config.site import bind_site
from agent.config.source import Source, read
from agent.demo.rig import bind_sim
from agent.filters.condition.scale import Scale
from agent.filters.markov.chain import Chain, Grade
from agent.inspections.saved import read_model, to_data, unfitted
from agent.monitors.fits import fit_path, read_fit, write_fit
from agent.station.engine import Engine
from agent.station.setup import describe_site
from agent.tables.options import TableOptions
from agent.tables.series import open_series
from drivers.survey.targets import TargetsError, format_targets, parse_targets
from drivers.tap import read_pieces
from sim.playback import Playback
from tests.fuzz.target import Target

ROOT = Path(__file__).parents[2]
SITES = ROOT / "agent" / "demo" / "sites"
OPTIONS = [
    TableOptions(),
    TableOptions(timezone="Europe/Berlin", date_order="dmy", decimal="comma"),
    TableOptions(timezone="-05:00", date_order="mdy", encoding="cp1252"),
]
TABLES = [
    (0, "time,strain (µε)\n2024-03-01T00:00:00Z,1.5\n2024-03-01T00:10:00.5+01:00,-2e3\n"),
    (0, "# note\nepoch\tx\n1709251200\t1\n1709251800\tNaN\n1709250000\t3\n"),
    (0, "date,x\n45352.25,1\n45352.5,2\n45352.75,3\n"),
    (0, "Year,Month,Day,Hour,x\n2024,3,1,0,1.5\n2024,3,1,1,2.5\n"),
    (0, "date,time,x\n2024-03-01,23:50,1.5\n2024-03-01,24:00,2.5\n"),
    (0, "time x\n1-Mar-2024 1.5\n2-Mar-2024 2.5\n"),
    (0, "time|x\n202403011200|1.5\n202403011210|2.5\n"),
    (0, "month,x\n2024-01,1\n2024-02,2\n"),
    (
        0,
        '"TOA5","pier","CR1000"\n"TIMESTAMP","RECORD","x"\n"TS","RN","mm"\n"","","Avg"\n'
        '"2024-03-01 00:00:00",0,1.25\n"2024-03-01 00:10:00",1,"NAN"\n',
    ),
    (
        0,
        "".join(
            f"11000{n}+000000P1 21.322+24943027 31..06+00073493 "
            f"18....+24000000 19....+0301143{n} \r\n"
            for n in range(3)
        ),
    ),
    (1, "Datum;Zeit;Pegel [m]\n27.10.2024;02:30;1.234,5\n27.10.2024;02:30;2,5\n"),
    (1, "time;x\n31/03/24 01:30 CET;1\n31/03/24 03:30 CEST;2\n"),
    (
        2,
        '"Plot Title: 1"\n"#","Date Time, GMT-05:00","Temp, °F"\n'
        "1,03/01/24 11:50:00 PM,40.1\n2,03/02/24 12:00:00 AM,40.2\n",
    ),
]


def _read_table(path, options):
    """A table is refused with a UserError, or its rows have times, in order, and no infinity."""
    try:
        with redirect_stderr(io.StringIO()), open_series([str(path)], options) as series:
            try:
                column = series.column(None, "--value")
            except UserError as error:
                column = series.column("".join(re.findall("'(.*?)'", str(error))[-1:]), "--value")
            rows = list(series.rows([column]))
    except UserError:
        return False
    times = [row.time_s for row in rows]
    assert times == sorted(times) and all(map(format_time, times))
    assert not any(math.isinf(value) for row in rows for value in row.values)
    return True


def table_target(folder):
    def run(data):
        (folder / "table").write_bytes(data[1:])
        return _read_table(folder / "table", OPTIONS[int.from_bytes(data[:1]) % len(OPTIONS)])

    seeds = [bytes([n]) + text.encode("cp1252" if n == 2 else "utf-8") for n, text in TABLES]
    return Target(run, [*seeds, b"\0" + TABLES[0][1].encode("utf-16")])


def workbook_target(folder):
    """The input is the sheet's XML: a damaged archive would never get past its checksums."""
    import openpyxl

    book, saved = openpyxl.Workbook(), io.BytesIO()
    for row in [("time", "x"), *((datetime(2024, 3, day, 6), day / 8) for day in (1, 2, 3))]:
        book.active.append(row)
    book.save(saved)
    with zipfile.ZipFile(saved) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    sheet = "xl/worksheets/sheet1.xml"
    head, rows, tail = re.split(rb"</?sheetData>", parts[sheet])

    def run(data):
        whole = b"%s<sheetData>%s</sheetData>%s" % (head, data, tail)
        with zipfile.ZipFile(folder / "book.xlsx", "w") as archive:
            for name, content in (parts | {sheet: whole}).items():
                archive.writestr(name, content)
        return _read_table(folder / "book.xlsx", OPTIONS[0])

    return Target(run, [rows.replace(b"</row>", b"</row>\n")])


class _Confined(Source):
    """Whatever path a configuration comes to name, only the example's targets file is read."""

    def resolve(self, path):
        if path.endswith("targets.toml"):
            return str(SITES / "dam_targets.toml")
        return f"{self.path}.absent/{super().resolve(path).replace('/', '_')}"


def _without_comments(text):
    return re.sub(r"(?m)^\s*(#.*)?\n|\s+# .*", "", text).encode()


def configuration_target(folder):
    def run(data):
        """What is not refused with a UserError starts a station's engine."""
        (folder / "config.toml").write_bytes(data)
        try:
            source = _Confined(*read(str(folder / "config.toml")))
            if "collector" in source.table:
                return bool(bind_office(source))
            site = bind_site(source)
            bind_sim(site)
        except UserError:
            return False
        Engine(describe_site(site))
        return True

    examples = sorted({*SITES.glob("*.toml")} - {SITES / "dam_targets.toml"})
    examples += sorted(Path(__file__).parent.glob("*.toml"))
    return Target(run, [_without_comments(path.read_text()) for path in examples])


def targets_file_target(folder):
    def run(data):
        """What is read can be written, and read again."""
        try:
            targets = parse_targets(data.decode("utf-8", "replace"))
        except TargetsError:
            return False
        again = parse_targets(format_targets(targets))
        assert [target.name for target in again] == [target.name for target in targets]
        return True

    return Target(run, [_without_comments((SITES / "dam_targets.toml").read_text())])


def saved_model_target(folder):
    """The same bytes as a file from `fit` and as one from `condition --save`."""
    path = Path(fit_path(str(folder), "m"))
    write_fit(str(path), {"model": "dlm", "state": [1.5, {"n": 2}]})
    parameters = to_data(unfitted((0, 100), [50, 60])) | {"inspectors": {"a": 2.5}}

    def run(data):
        path.write_bytes(data)
        with redirect_stderr(io.StringIO()):
            if read_fit(str(folder), "m"):
                return True
        try:
            return bool(json.dumps(to_data(read_model(str(path))), allow_nan=False))
        except UserError:
            return False

    chain = to_data(Chain(Scale(3.0, 1.0, 1.0), [Grade(-2.5, *[0.0] * 9)] * 3, 0.6))
    return Target(run, [path.read_bytes(), *(json.dumps(m).encode() for m in (parameters, chain))])


def recording_target(folder):
    def run(data):
        (folder / "port.txt").write_bytes(data)
        try:
            pieces = list(read_pieces(str(folder / "port.txt")))
        except ValueError as error:
            assert "port.txt:" in str(error)
            return False
        playback = Playback(pieces, own_echo=len(data) % 2)
        for piece in pieces:
            assert all(reply.delay_s >= 0 for reply in playback.hear(piece.data) or ())
        return True

    return Target(run, [b"# probe\n10.5 sent 30 4d 21\n10.75 received 30 30 0d 0a # ready\n"])
