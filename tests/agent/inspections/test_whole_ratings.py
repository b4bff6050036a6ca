"""`condition` on whole-number ratings: the chance of a threshold, the ranking, bridges and age."""

import json
import math

import pytest

from agent.filters.condition.model import Model, Parameters
from agent.filters.condition.scale import Scale
from agent.filters.markov.chain import Chain, Grade
from agent.inspections.files import read_ratings
from agent.inspections.inventory import gather
from agent.inspections.saved import from_data, to_data, write_model
from agent.tables.options import TableOptions
from agent.tables.ratings import Columns
from agent.tables.register import Register
from tests.networks import make_steps, markov_chain, read_histories

SCALE = Scale(0.0, 9.0, 1.0)
CHAIN = Chain(SCALE, [Grade(math.log(0.1), 0, 0, 0, 0, 0, 1.0, 0, 0, 0)] * 10, 0.6)
KALMAN = Model(SCALE, 4, Parameters(), {})
NAMED = ("--element", "id", "--rating", "r")
PARTS = """id,part,year,r
A/1,deck,2000,8
A/1,deck,2010,7
A/1,pier,2002,6
A/1,pier,2006,5
B,deck,2010,4
B,pier,2010,8
C,deck,2010,9
"""


@pytest.fixture
def run(cli, tmp_path):
    def run(text, *flags, model=CHAIN):
        (tmp_path / "r.csv").write_text(text)
        write_model(str(tmp_path / "p.json"), model or CHAIN)
        given = ("--parameters", tmp_path / "p.json") if model else ("--scale", 0, 9)
        return cli("condition", tmp_path / "r.csv", *given, *flags)

    return run


def test_each_year_has_its_chance_and_a_rating_is_taken_at_its_word(run):
    text = "id,year,r\nA,2000,4\nA,2002,7\nA,2006,5\n"
    rows = json.loads(run(text, *NAMED, "--threshold", 4, "--json").out)
    assert [row["condition"] for row in rows[2:7]] == pytest.approx([7, 6.5, 6, 5.5, 5])
    assert [row["repair"] for row in rows[:4]] == ["", "", "detected", ""]
    assert (rows[0]["chance"], rows[0]["low"], rows[0]["high"]) == pytest.approx((1, 3.55, 4.45))
    expected = [1 - math.exp(-0.1 * years) for years in range(11)]
    assert [row["chance"] for row in rows[6:]] == pytest.approx(expected, abs=1e-5)
    assert "chance" not in run(text, *NAMED).out


@pytest.mark.parametrize("model", [CHAIN, KALMAN])
def test_the_ranking_marks_all_that_are_rated_so_and_then_follows_the_chance(run, model):
    text = "id,year,r,works\nA,2010,6,\nB,2008,7,\nB,2009,7,\nB,2010,4,\nC,2010,3,\nD,2010,5,\n"
    text += "E,2000,6,\nF,2009,4,2010\nG,2190,9,\n"
    flags = (*NAMED, "--repaired", "works")
    ranked = run(text, *flags, "--rank", 4, "--forecast", 5, model=model).rows()
    assert [row["element"] for row in ranked if row["reached"] == "1"] == ["C", "B"]
    chances = [float(row["chance"]) for row in ranked[2:]]
    assert chances == sorted(chances, reverse=True)
    order = [row["element"] for row in ranked]
    assert max(order.index("D"), order.index("E")) < order.index("A")
    table = run(text, *flags, "--threshold", 4, "--forecast", 15, model=model).rows()
    in_2015 = {row["element"]: row["chance"] for row in table if row["year"] == "2015"}
    assert in_2015 == {r["element"]: r["chance"] for r in ranked if r["chance_year"] == "2015"}
    assert len(in_2015) == 6


@pytest.mark.parametrize("model", [CHAIN, KALMAN])
def test_a_bridge_is_as_bad_as_its_worst_element(run, model, tmp_path):
    flags = (*NAMED, "--element", "part")
    report = ("--report", tmp_path / "r.html")
    ranked = run(PARTS, *flags, "--by-bridge", "--rank", 4, *report, model=model).rows()
    assert [(row["rank"], row["bridge"], row["element"]) for row in ranked] == [
        ("1", "B", "B/deck"),
        ("2", "A/1", "A/1/pier"),
        ("3", "C", "C/deck"),
    ]
    assert "1 of 3 bridges at or past 4" in report[1].read_text()
    parts = run(PARTS, *flags, "--threshold", 4, "--forecast", 14, model=model).rows()
    bridges = run(PARTS, *flags, "--by-bridge", "--threshold", 4, model=model).rows()
    assert [int(r["year"]) for r in bridges if r["bridge"] == "A/1"] == list(range(2000, 2021))
    for row in bridges:
        own = [p for p in parts if p["year"] == row["year"] and p["element"][0] == row["bridge"][0]]
        assert float(row["condition"]) == min(float(p["condition"]) for p in own)
        assert float(row["chance"]) == max(float(p["chance"]) for p in own)


@pytest.mark.parametrize(
    "text",
    [
        "id,year,deck,pier\nA,2010,7,5\nB,2010,4,N\n",
        "id,deck 2010,pier 2010\nA,7,5\nB,4,N\n",
    ],
)
def test_several_ratings_in_a_row_are_parts_of_one_bridge(run, text):
    flags = ("--element", "id", "--rating", "deck", "--rating", "pier", "--rank", 4)
    assert [row["element"] for row in run(text, *flags).rows()] == ["B/deck", "A/pier", "A/deck"]
    assert [row["bridge"] for row in run(text, *flags, "--by-bridge").rows()] == ["B", "A"]


def test_age_counts_from_the_latest_year_built(tmp_path):
    text = "id,year,r,Year built\nA,2000,4,1950\nA,2004,9,1.6.2003\nB,2000,7,0\nC,2000,7,old\n"
    (tmp_path / "r.csv").write_text(text + "D,2000,7,1765.0\n")
    register = Register({}, {})
    rows = read_ratings(
        [str(tmp_path / "r.csv")], TableOptions(), Columns(["id"], "r"), 0, 9, register
    )
    assert gather(rows, register).records.age.tolist() == [50, 1, -1, -1, 235]


def test_an_older_element_ranks_first(run):
    text = "id,year,r,opened\nA,2010,6,2008\nB,2010,6,1950\nC,2010,7,?\n"
    result = run(text, *NAMED, "--time", "year", "--built", "opened", "--rank", 4)
    assert [row["element"] for row in result.rows()] == ["B", "A", "C"]
    assert "a Markov chain, with age" in result.err


def test_a_fitted_chain_is_saved_and_gives_the_same_again(run, cli, tmp_path):
    text = "id,year,r\n" + "".join(f"{e},{y},{r}\n" for e, y, r, _ in make_steps(20, 1).rows)
    saved = tmp_path / "chain.json"
    fitted = run(text + "X,2000,6.5\n", *NAMED, "--save", saved, model=None)
    assert "a Markov chain" in fitted.err and "1 ratings lie between the steps" in fitted.err
    assert json.loads(saved.read_text())["version"] == 2
    assert cli("condition", tmp_path / "r.csv", *NAMED, "--parameters", saved).out == fitted.out


@pytest.mark.parametrize(
    ("flags", "model", "message"),
    [
        (("--by-bridge",), CHAIN, "needs elements that are parts of a bridge"),
        (("--sigmas",), CHAIN, "--sigmas needs --method kalman"),
        (("--threshold", 10), CHAIN, "--threshold 10 is off the scale"),
        (("--built", "when"), CHAIN, "'when'"),
        (("--method", "markov", "--scale", 0, 100), None, "needs a scale of 2 to 20 equal steps"),
    ],
)
def test_what_cannot_be_done_is_refused(run, flags, model, message):
    result = run(PARTS, *NAMED, *flags, model=model)
    assert (result.status, result.out) == (2, "")
    assert message in result.err


def test_saved_parameters_keep_their_version_and_are_checked():
    assert to_data(KALMAN)["version"] == 1 and "usual_damage" not in to_data(KALMAN)["parameters"]
    newer = KALMAN._replace(parameters=Parameters(usual_damage=0.1))
    assert (to_data(newer)["version"], from_data(to_data(newer))) == (2, newer)
    data = to_data(CHAIN)
    with pytest.raises(ValueError, match="one entry for each rating"):
        from_data({**data, "grades": data["grades"][1:]})
    with pytest.raises(ValueError, match="second_step is not a number from 0 to 1"):
        from_data({**data, "grades": [{**g, "second_step": 2} for g in data["grades"]]})


def test_massachusetts_decks_beat_a_plain_markov_chain(cli, shared, tmp_path):
    histories = read_histories(
        shared / "inspection/massachusetts_decks.csv", "bridge", "year", "deck"
    )
    known = {name: [r for r in h if r[0] <= 2006] for name, h in list(histories.items())[::3]}
    text = "".join(f"{name},{year},{r}\n" for name, h in known.items() for year, r, _ in h)
    (tmp_path / "r.csv").write_text("id,year,r\n" + text)
    rows = cli("condition", tmp_path / "r.csv", *NAMED, "--scale", 0, 9).rows()
    ours = {row["element"]: float(row["condition"]) for row in rows if row["year"] == "2016"}
    markov, matrix, errors = range(10), markov_chain(known.values(), 10), [0, 0]
    for _ in range(10):
        markov = matrix @ markov
    for name in known:
        run = [r for year, r, _ in histories[name] if year >= 2006]
        if len(run) == 11 and run == sorted(run, reverse=True):
            errors[0] += (ours[name] - run[-1]) ** 2
            errors[1] += (markov[int(run[0])] - run[-1]) ** 2
    assert 0 < errors[0] < 0.97**2 * errors[1]
