import csv
import json
import math
import os

import numpy as np
import openpyxl
import pandas as pd
import pytest

from gridsync.base.errors import InputError
from gridsync.io.tables import writers
from tests.pages import NAMES

FORMULAS = ["=SUM(A1)", "+1+1", "-1+1", "@SUM(A1)", " =1", "\t=1", "\n=1"]


def test_no_text_in_a_csv_starts_a_formula_and_numbers_stay_numbers(tmp_path):
    writers.write_csv(tmp_path / "a.csv", pd.DataFrame({"=name": FORMULAS, "value": -0.1 - 0.2}))
    with (tmp_path / "a.csv").open(encoding="utf-8", newline="") as file:
        header, *rows = csv.reader(file)
    assert header == ["'=name", "value"]
    assert [(name, float(value)) for name, value in rows] == [("'" + text, -0.1 - 0.2) for text in FORMULAS]


def test_a_csv_keeps_other_names_and_spells_out_control_characters(tmp_path):
    writers.write_csv(
        tmp_path / "a.csv", pd.DataFrame({"name": [*NAMES, 'a,"b"', "\0=1", "\udc80"]}, dtype=object)
    )
    expected = ["'" + name if name[0] == "=" else name for name in NAMES.values()]
    assert list(pd.read_csv(tmp_path / "a.csv").name) == [*expected, 'a,"b"', "\\x00=1", "\\udc80"]


def test_a_workbook_stores_all_text_as_text(tmp_path):
    table = pd.DataFrame({"=name": [*NAMES, *FORMULAS, "#REF!"], "value": -1.5})
    writers.write_workbook(tmp_path / "a.xlsx", {"rows": table})
    names, values = openpyxl.load_workbook(tmp_path / "a.xlsx")["rows"].columns
    assert [cell.value for cell in names] == ["=name", *NAMES.values(), *FORMULAS, "#REF!"]
    assert {cell.data_type for cell in names} == {"s"}
    assert {cell.value for cell in values[1:]} == {-1.5}


def test_json_keeps_names_exactly_and_has_null_for_what_is_no_number():
    values = [math.nan, np.inf, pd.NA, pd.NaT, np.int64(3), pd.Timestamp("2026-01-02")]
    text = writers.to_json({"names": list(NAMES), "values": values})
    assert json.loads(text) == {"names": list(NAMES), "values": [None] * 4 + [3, "2026-01-02T00:00:00"]}
    assert "\x1b" not in text


def test_a_write_that_fails_leaves_the_old_file(tmp_path):
    def fill_the_disk():
        with writers.atomic(tmp_path / "a.csv") as scratch:
            scratch.write_text("half")
            raise OSError(28, "No space left on device")

    (tmp_path / "a.csv").write_text("old")
    with pytest.raises(InputError, match="No space left"):
        fill_the_disk()
    assert os.listdir(tmp_path) == ["a.csv"]
    assert (tmp_path / "a.csv").read_text() == "old"
