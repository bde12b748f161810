"""Spreadsheets of text, in and out."""

import csv
import io

import numpy as np
import pytest

from loopwright.connectors.trends import Table, read_table, write_csv
from loopwright.tuning.errors import InputError


@pytest.mark.parametrize("separator", [",", ";", "\t", "|"])
def test_a_table_keeps_its_text_and_loses_its_title(tmp_path, separator):
    text = 'Area 3\nBy!ops\n\n!Loop !PV tag!Note\n!007!"ns=2;s=A.PV"!top of column\n!!!\n!B!40001\n'
    (path := tmp_path / "loops.csv").write_text(text.replace("!", separator), encoding="utf-16")
    assert read_table(path) == Table(
        ("Loop", "PV tag", "Note"), (("007", "ns=2;s=A.PV", "top of column"), ("B", "40001", ""))
    )


def test_semicolons_in_every_node_id_do_not_split_a_table(tmp_path):
    text = "loop,pv,out\n" + "".join(f"F{k},ns=2;s=F{k}.PV,ns=2;s=F{k}.OP\n" for k in range(9))
    (path := tmp_path / "loops.csv").write_text(text, encoding="utf-8")
    assert read_table(path).rows[0] == ("F0", "ns=2;s=F0.PV", "ns=2;s=F0.OP")


def test_a_missing_file_is_named(tmp_path):
    with pytest.raises(InputError, match=r"loops\.csv: Cannot read"):
        read_table(tmp_path / "loops.csv")


@pytest.mark.parametrize(
    ("value", "cell"),
    [
        ("=1+1", "'=1+1"),
        (" @SUM(A1)", "' @SUM(A1)"),
        ("-2+3", "'-2+3"),
        ("a;=1", "a;'=1"),
        ('say "no", twice', 'say "no", twice'),
        (np.float64(-2.5), "-2.5"),
        ("-1e-3", "-1e-3"),
        (float("nan"), ""),
        (None, ""),
    ],
)
def test_text_stays_text_and_numbers_stay_numbers(value, cell):
    write_csv(stream := io.StringIO(), ["+name"], [[value]])
    assert list(csv.reader(stream.getvalue().splitlines())) == [["'+name"], [cell]]
