import csv
import io
from pathlib import Path

import numpy as np
import pytest

from xstt_codec import archive
from xstt_codec.raw import RawFrame

OWN = {
    "007": {"exposure_time": 1 / 60, "serial": "0012", "captured": "2024-05-17T21:30:00+02:00"},
    "=été": {"note": "-1 stop; a, b\1c", "black_level": [[1, 2], [3, 5]], "good": True, "x": 1234},
    "b": {"id": 2**60 + 1, "note": "", "gain": 1.125},
}


@pytest.fixture
def label(xstt):
    """Run the command on a file with this content. Gives what it changed, or its error."""
    archive.create({it: RawFrame(np.ones((8, 8), "u2"), None, OWN[it]) for it in OWN}, "a.zarr")

    def run(content, *options):
        Path("labels.csv").write_bytes(content.encode() if isinstance(content, str) else content)
        result, now = xstt("label", "a.zarr", "labels.csv", *options), archive.open("a.zarr")
        changes = {
            (name, key): now[name].metadata.get(key)
            for name, own in OWN.items()
            for key in own | now[name].metadata
            if repr(own.get(key)) != repr(now[name].metadata.get(key))
        }
        assert not (result.status and changes)
        return result.error if result.status else changes

    return run


def test_what_table_wrote_changes_nothing(xstt, label):
    assert label(xstt("table", "a.zarr").out) == {}
    assert xstt("label", "a.zarr", "labels.csv").out == "Labelled 0 frames, 3 unchanged\n"


def test_only_the_edits_count_after_a_german_spreadsheet(xstt, label):
    def as_saved(cell):
        try:
            return f"{float(cell):.9G}".replace(".", ",")
        except ValueError:
            return {"True": "TRUE", "False": "FALSCH"}.get(cell, cell.replace("T19", " 19"))

    heads, *rows = csv.reader(io.StringIO(xstt("table", "a.zarr").out))
    rows = [[row[0], *map(as_saved, row[1:]), ""] for row in rows]
    rows[0][-1], rows[1][heads.index("good")], rows[2][heads.index("gain")] = "2,5", "", "1,375"
    csv.writer(text := io.StringIO(), delimiter=";").writerows([[*heads, "score"], *rows])
    expected = {("007", "score"): 2.5, ("=été", "good"): None, ("b", "gain"): 1.375}
    assert label(text.getvalue().encode("utf-8-sig")) == expected


@pytest.mark.parametrize(
    "content",
    [
        "name,score,set\n007,1.5,été\nb,2,007\n",
        "\ufeffNAME;score;set\r\n;;\r\n007;1,5;été\r\n\r\nb;2;007",
        "sep=;\nMy labels\n\nset ; score ; Name\rété ; 1.5 ; 007\r007 ; 2 ; b\r",
        "name\tscore\tset\t\n007\t1,5\tété\t\nb\t2\t007\t\n".encode("utf-16"),
        ',name, score, set\n0,007, "1,5", été\n1,b, 2, 007\n',
    ],
)
def test_a_file_gives_the_same_however_it_was_saved(label, content):
    expected = {
        ("007", "score"): 1.5,
        ("007", "set"): "été",
        ("b", "score"): 2,
        ("b", "set"): "007",
    }
    assert label(content) == expected


@pytest.mark.parametrize(
    ("cells", "values"),
    [
        ("007 12", ["007", "12"]),
        ("12e3 +44", ["12e3", "+44"]),
        ("1,5 1.234", [1.5, 1234]),
        ("1.5 1,234", [1.5, 1234]),
        ("1,234 -2", [1.234, -2]),
        ("1.234,5 1E-05", [1234.5, 0.00001]),
        ("TRUE false", [True, False]),
        ("#N/A 3", [None, 3]),
        ("NA x", ["NA", "x"]),
        ("'=1+1 '", ["=1+1", "'"]),
        ("1234567890123456789012 1", ["1234567890123456789012", "1"]),
    ],
)
def test_a_column_has_one_kind_of_value(label, cells, values):
    changes = label("name;new\n007;{}\nb;{}\n".format(*cells.split()))
    assert repr([changes.get((name, "new")) for name in ("007", "b")]) == repr(values)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("name,set\nb,x\nc,y\n", "labels.csv: line 3: the archive has no c"),
        ("name,set\n7,x\n", "has no 7, but 007: import the column as text"),
        ("name,set\nb,x\nb,y\n", "lines 2 and 3 are both for b"),
        ("name,set\n,x\n", "line 2: it has labels, but no name"),
        ("file,set\nb,x\n", "no column is called name"),
        ("", "no column is called name"),
        ("name,set,set\nb,x,y\n", "two columns are called set"),
        ("name,gain\nb,1,5\n", "line 2 has '5' in a column without a head"),
        ("name,set,gain\nb,x", "line 2 has 2 of 3 cells"),
        ('name,set\nb,"x\n007,y\n', "line 2 is no row of CSV"),
        ("name;size\nb;1.234\n", "line 2, column size: 1.234 may be 1.234 or 1234: pass --decimal"),
        ('name,size\nb,"1,234"\n', "1,234 may be 1234 or 1.234"),
        ("name,gain\nb,high\n", "'high' is no number"),
        ("name,good\nb,ja\n", "neither true nor false"),
        ("name;captured\n007;17.05.2024 19:30\n", "is no time such as"),
        ("name,height\nb,180\n", "call the column metadata_height"),
        ("name,set\nb,été\n".encode("cp1252"), "line 2 is not UTF-8"),
        (b"PK\3\4", "it is a workbook"),
    ],
)
def test_what_is_wrong_or_ambiguous_is_named(label, content, cause):
    assert cause in label(content)


def test_options_settle_what_is_ambiguous(label):
    content = "name;size;set\nb;1.234;été\n".encode("cp1252")
    changes = label(content, "--decimal", "comma", "--encoding", "cp1252")
    assert changes == {("b", "size"): 1234, ("b", "set"): "été"}


def test_a_name_is_found_however_its_accents_are_stored(label):
    assert label("name,set\n=e\u0301te\u0301,x\n") == {("=été", "set"): "x"}


def test_a_stray_cell_that_makes_numbers_text_is_named(xstt, label):
    Path("stray.csv").write_text("name,score\n007,1.5\nb,#DIV/0!\n")
    assert "taken as text, since line 3 has '#DIV/0!'" in xstt("label", "a.zarr", "stray.csv").err


def test_a_column_that_the_table_shows_under_another_head_is_compared_with_that(label):
    assert label("name,x\n=été,1234\n") == {}
    assert label("name,x\n=été,\nb,5\n") == {("=été", "x"): None, ("b", "x"): 5}


def test_a_key_that_differs_from_name_in_its_case_alone_comes_back(xstt, label):
    archive.label("a.zarr", {"b": {"Name": "Vega"}})
    assert label(xstt("table", "a.zarr").out.replace("Vega", "Deneb")) == {("b", "Name"): "Deneb"}
