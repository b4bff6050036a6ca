"""`condition` on several files, and on the National Bridge Inventory's as they are published."""

import pytest

from agent.base.errors import UserError
from agent.inspections.files import read_ratings
from agent.tables.options import TableOptions
from agent.tables.ratings import Columns

HEADER = (
    "STATE_CODE_001,STRUCTURE_NUMBER_008,RECORD_TYPE_005A,LOCATION_009,YEAR_BUILT_027,"
    "DECK_COND_058,DATE_OF_INSPECT_090\n"
)
CULVERTS = "".join(f"99,00000000000C{n:03},1,'MILL RACE  ',1970,N,598\n" for n in range(20))


def write(folder, *texts):
    paths = [folder / f"{n}.txt" for n in range(len(texts))]
    for path, text in zip(paths, texts):
        path.write_text(text)
    return list(map(str, paths))


def test_yearly_files_give_each_inspection_once(cli, tmp_path):
    paths = write(
        tmp_path,
        HEADER + "99,000000000000B12,1,'2 MI N, BY 50' DAM',1958,7,1298\n" + CULVERTS,
        HEADER
        + "99,            B12,1,'8\" MAIN',1958,7,1298\n99,B12,2,'ROAD',1958,3,\n"
        + CULVERTS,
        HEADER + "99,000000000000B12,1,'DAM',1958,6,101\n99,B13,1,'DAM',1958,6,\n" + CULVERTS,
    )
    columns = Columns(["STRUCTURE_NUMBER_008"], "DECK_COND_058")
    found = [row[:3] for row in read_ratings(paths, TableOptions(), columns, 0, 9)]
    assert found == [
        ("000000000000B12", pytest.approx(1998 + 11.5 / 12), 7),
        ("000000000000B12", pytest.approx(2001 + 0.5 / 12), 6),
    ]
    result = cli("condition", *paths, "--rating", "DECK_COND_058", "--forecast", 0)
    assert [row["rating"] for row in result.rows()] == ["7", "", "", "6"]
    assert "2.txt: passed over damaged rows (line 3)" in result.err


def test_a_year_of_zeros_is_no_reconstruction(tmp_path):
    head = HEADER.replace("YEAR_BUILT_027", "YEAR_RECONSTRUCTED_106")
    paths = write(tmp_path, head + "1,B1,1,'A',0000,7,317\n1,B2,1,'A',1985,7,317\n")
    columns = Columns(["STRUCTURE_NUMBER_008"], "DECK_COND_058", None, ["YEAR_RECONSTRUCTED_106"])
    found = read_ratings(paths, TableOptions(), columns, 0, 9)
    assert [(r.element, int(r.year)) for r in found] == [("B1", 2017), ("B2", 2017), ("B2", 1985)]


def test_two_states_are_not_mixed(tmp_path):
    paths = write(tmp_path, HEADER + "1,B1,1,'A',1958,7,317\n", HEADER + "2,B1,1,'B',1958,4,317\n")
    names = ["STATE_CODE_001", "STRUCTURE_NUMBER_008"]
    with pytest.raises(UserError, match="give --element STATE_CODE_001"):
        list(read_ratings(paths, TableOptions(), Columns(names[1:], "DECK_COND_058"), 0, 9))
    found = read_ratings(paths, TableOptions(), Columns(names, "DECK_COND_058"), 0, 9)
    assert [(row.element, row.rating) for row in found] == [("1/B1", 7), ("2/B1", 4)]


def test_other_files_that_overlap(tmp_path):
    paths = write(tmp_path, "id,year,bci\nA,2000,80\n", "id,year,bci\nA,2000,80\nA,2002,78\n")
    found = read_ratings(paths, TableOptions(), Columns(["id"], "bci"), 0, 100)
    assert [row[:3] for row in found] == [("A", 2000, 80), ("A", 2002, 78)]


def test_components_roll_up_to_a_bridge_however_its_number_is_padded(cli, tmp_path):
    head = HEADER.replace("DECK_COND_058", "DECK_COND_058,SUBSTRUCTURE_COND_060")
    paths = write(
        tmp_path,
        head + "1,000B1,1,'A',1958,7,N,315\n1,000B2,1,'A',1958,6,6,315\n",
        head + "1,   B1,1,'A',1958,7,4,317\n1,   B2,1,'A',1958,5,6,317\n",
    )
    parts = ("--rating", "DECK_COND_058", "--rating", "SUBSTRUCTURE_COND_060")
    rows = cli("condition", *paths, *parts, "--rank", 4, "--by-bridge").rows()
    assert [(r["bridge"], r["rating"]) for r in rows] == [("000B1", "4"), ("000B2", "5")]
