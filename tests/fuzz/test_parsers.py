"""Every parser under seeded changes to good input, and under each input that once broke one."""

from random import Random

import pytest

from agent.base.errors import UserError
from agent.config.source import parse
from agent.sync.batch import Receipt, read_receipt, write_receipt
from agent.sync.envelope import Refused
from tests.fuzz.target import mutate
from tests.fuzz.targets import TARGETS

RUNS = {
    "geocom": 10,
    "workbook": 4,
    "drifters": 25,
    "rfid-text": 30,
    "configuration": 20,
    "records": 25,
    "bundle": 15,
}


@pytest.mark.parametrize("name", TARGETS)
def test_changed_input_is_read_or_refused_cleanly(name, tmp_path):
    run, seeds = TARGETS[name][0](tmp_path)
    assert [seed for seed in seeds if not run(seed)] == []
    random, refused = Random(name), 0
    for _ in range(RUNS.get(name, 50)):
        data = random.choice(seeds)
        for _ in range(random.randint(1, 3)):
            data = mutate(data, random, seeds)
        refused += not run(data)
    assert refused or not run(b"\xff")


@pytest.mark.parametrize(
    ("value", "words"),
    [("0x" + "f" * 4000, "too long"), ("{a" + ".a" * 1500 + " = 1}", "nested")],
    ids=["digits", "depth"],
)
def test_a_value_that_cannot_be_quoted_is_refused_with_its_place(value, words):
    with pytest.raises(UserError, match=rf"site\.toml:2: station\.name.*{words}"):
        parse("site.toml", f"[station]\nname = {value}")


@pytest.mark.parametrize("wrong", [{"store_id": 1}, {"batch": None}, {"time_s": float("nan")}])
def test_a_signed_receipt_with_a_wrong_field_is_refused(wrong):
    data = write_receipt("weir", Receipt("0" * 16, 1, 1)._replace(**wrong), "token")
    with pytest.raises(Refused, match="damaged"):
        read_receipt(data, "token")


def test_a_workbook_with_a_row_past_the_last_is_refused(tmp_path):
    run, (seed,) = TARGETS["workbook"][0](tmp_path)
    assert run(seed.replace(b'<row r="4"', b'<row r="40"'))
    assert not run(seed.replace(b'<row r="4"', b'<row r="99999999"'))


def test_a_warm_state_of_endless_brackets_is_passed_over(tmp_path):
    assert not TARGETS["saved-model"][0](tmp_path).run(b"[" * 5000)
