"""A new model is one folder and one line, and whatever it does wrong, the station goes on."""

import ast
import math
import re

import pytest

from agent.base.records import Estimate, Reading
from agent.monitors import MONITORS
from agent.sync.sender import Sender
from tests.bench_site import CONFIG, Bench
from tests.fleet.parties import Direct, Office
from tests.fleet.servers import ROOT
from tests.toy_monitor.monitor import Monitor as Toy

TOY = CONFIG + '[monitors.toy]\nmodel = "toy"\nvalue = "deck"\n'


@pytest.fixture(autouse=True)
def one_line(monkeypatch):
    monkeypatch.setitem(MONITORS, "toy", "tests.toy_monitor.monitor")


def test_a_toy_model_runs_restarts_syncs_exports_and_is_drawn(tmp_path, cli):
    office = Office(tmp_path / "office")
    (tmp_path / "token").write_text(office.enroll("bench"))
    text = TOY + '[sync.office]\ntoken_file = "token"\n'
    bench = Bench(tmp_path, text)
    for deck in (10, 12, 14):
        bench.scan(Reading((100, deck)))
    bench.recorder.commit()
    bench.crash()
    bench.open(text)
    bench.scan(Reading((100, 44)))
    assert bench.active() == {"toy.outlier"}
    with office.intake(bench.recorder.now) as intake:
        uplink, recorder = bench.site.sync["office"], bench.recorder
        ends = "bench", bench.data, "office", uplink, recorder.deliveries, recorder.now
        assert list(Sender(*ends, Direct(intake)).round())
    bench.restart(text + "\n")
    bench.recorder.close()
    for place in (("--data-dir", bench.data), ("-c", office.config)):
        rows = cli("export", "--estimates", *place).rows()
        assert [row["toy.mean"] for row in rows] == ["10", "11", "12", "20"]
        page = cli("report", *place).out
        assert "deck read 44" in page and re.search(r"Mean so far.*?highest 20", page, re.S)
    history = tmp_path / "deck.csv"
    history.write_text("time,deck\n2026-01-01,1\n2026-01-02,3\n2026-01-03,50\n")
    assert [r["alarm"] for r in cli("replay", history, "--model", "toy").rows()] == [
        "",
        "",
        "outlier",
    ]
    assert cli("fit", history, "--model", "toy", "--save", tmp_path / "fit.json").status == 0


def test_what_a_model_latched_outlives_a_change_of_its_settings_until_rebaselined(tmp_path):
    bench = Bench(tmp_path, TOY)
    for deck in (10, 44):
        bench.scan(Reading((100, deck)))
    bench.restart(TOY + "within = 5\n")
    bench.scan(Reading((100, 44)))
    assert bench.recorder.engine.runners["toy"].describe()["readings"] == 1
    assert bench.active() == {"toy.outlier"}
    bench.ask("rebaseline", monitor="toy.outlier")
    assert bench.active() == set()
    bench.recorder.close()


def broken(*_):
    raise ZeroDivisionError("a bug")


def leaves(*_):
    raise SystemExit(3)


FAULTS = [
    *((method, broken) for method in ("note", "step", "conditions", "describe", "save")),
    ("restore", broken),
    ("__init__", broken),
    ("step", leaves),
    ("step", lambda *_: None),
    ("step", lambda *_: Estimate("high", 1.0)),
    ("step", lambda *_: Estimate(1.0, 1.0, more={"mean": None})),
    ("conditions", lambda _: ["bad"]),
    ("describe", lambda _: {"set": {1}}),
    ("save", lambda _: {"state": object()}),
    ("watching", property(broken)),
    ("poll_every_s", math.nan),
]


@pytest.mark.parametrize(("method", "fault"), FAULTS)
def test_a_fault_in_a_monitor_is_an_alarm_and_a_traceback_and_the_rest_goes_on(
    tmp_path, monkeypatch, capsys, method, fault
):
    bench = Bench(tmp_path, TOY)
    for deck in (10, 44):
        bench.scan(Reading((100, deck)))
    bench.recorder.commit(save=True)
    monkeypatch.setattr(Toy, method, fault)
    bench.restart(TOY)
    for _ in range(3):
        bench.recorder.engine.poll_faster()
        bench.scan(Reading((2500, 10)))
    assert bench.active() == {"toy.sensor", "toy.outlier", "high.limit"}
    assert bench.recorder.close() and len(bench.stored("scans")) == 5
    logged = capsys.readouterr().err
    assert "monitor toy failed while" in logged and 1 <= logged.count("Traceback") <= 6


def test_nothing_outside_a_models_folder_names_it():
    models = set(MONITORS) - {"toy"}
    # Example sites have names of their own, such as "river", and their files name models.
    exempt = {"monitors/__init__.py", "commands/init.py", "commands/demo.py", "demo/stories.py"}
    for path in (ROOT / "agent").rglob("*.py"):
        name, tree = path.relative_to(ROOT / "agent"), ast.parse(path.read_text())
        others = models - set(name.parts[1:2])
        for node in () if str(name) in exempt else ast.walk(tree):
            if isinstance(node, ast.Constant):
                assert node.value not in others, name
            elif isinstance(node, ast.ImportFrom):
                assert not any(node.module.startswith(f"agent.monitors.{m}") for m in others), name
