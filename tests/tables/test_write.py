import csv

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from netsim.core.errors import InputError
from netsim.tables.read import Column, read_table
from netsim.tables.write import write_table

FORMULAS = ["=1+1", "+SUM(A1)", "-2+3", "@cmd", "-A1", '="007"', "'=kept"]


@pytest.mark.parametrize("suffix", ["csv", "tsv", "parquet", "xlsx"])
def test_a_table_comes_back_as_it_was_written(tmp_path, suffix):
    ids = [*FORMULAS, "007", "-12 7", 'a, "b"\nc', "Total", ""]
    times = pd.date_range("2026-10-25 01:00", periods=len(ids), freq="30min", tz="Europe/Berlin")
    values = np.append(np.arange(len(ids) - 1) / -8, np.nan)
    write_table(pd.DataFrame({"id": ids, "time": times, "value": values}), tmp_path / f"a.{suffix}")
    columns = Column("id", "text"), Column("time", "time"), Column("value", "number")
    table = read_table(tmp_path / f"a.{suffix}", columns)
    assert table["id"].tolist() == ids
    assert table["time"].tolist() == [time.timestamp() for time in times]
    np.testing.assert_array_equal(table["value"], values)


def test_text_never_becomes_a_formula(tmp_path):
    frame = pd.DataFrame({"=name": FORMULAS, "ids": "-12 7", "number": -1.5})
    write_table(frame, tmp_path / "a.csv")
    header, *rows = csv.reader((tmp_path / "a.csv").read_text().splitlines())
    assert all(row[0].startswith("'") for row in (header, *rows))
    assert rows[0][1:] == ["-12 7", "-1.5"]
    write_table(frame, tmp_path / "a.xlsx")
    assert {cell.data_type for cell in openpyxl.load_workbook(tmp_path / "a.xlsx").active["A"]} == {
        "s"
    }


@given(st.lists(st.text("ab0 ,;\t\"'=+-@#|é", min_size=1).map(str.strip), min_size=1, max_size=8))
def test_any_ids_survive_csv(tmp_path_factory, ids):
    path = tmp_path_factory.getbasetemp() / "ids.csv"
    write_table(pd.DataFrame({"id": ids, "value": 1}), path)
    assert read_table(path, [Column("id", "text"), Column("value", "number")])["id"].tolist() == ids


@pytest.mark.parametrize("suffix", ["csv", "parquet", "xlsx"])
def test_a_table_without_rows(tmp_path, suffix):
    write_table(pd.DataFrame({"id": [], "time": [], "value": []}), tmp_path / f"a.{suffix}")
    columns = Column("id", "text"), Column("time", "time"), Column("value", "number")
    table = read_table(tmp_path / f"a.{suffix}", columns)
    assert len(table) == len(table["id"]) == len(table["time"]) == 0


def test_an_unknown_extension_writes_nothing(tmp_path):
    with pytest.raises(InputError, match=r"End it in \.csv"):
        write_table(pd.DataFrame({"a": [1]}), tmp_path / "a.docx")
    assert not list(tmp_path.iterdir())
