import csv
import io
import math
from datetime import datetime

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gridsync import InputError, TableFormat
from gridsync.io.tables.table import read_table

NAMES = ["007", "NA", "1e3", "Köln"]
P = [1.5, -1234.5, 0.125, 1233.0]
CLEAN = "node,p\n007,1.5\nNA,-1234.5\n1e3,0.125\nKöln,1233\n"
GERMAN = CLEAN.replace(",", ";").replace(".", ",")


def nodes(source, **table_format):
    return read_table(
        source,
        required=("node", "p"),
        optional=("damping",),
        text=("node",),
        table_format=TableFormat(**table_format),
    )


@pytest.fixture
def saved(tmp_path):
    def save(content):
        path = tmp_path / "table.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return save


@pytest.fixture
def workbook(tmp_path):
    def save(**sheets):
        book = openpyxl.Workbook()
        book.remove(book.active)
        for title, rows in sheets.items():
            sheet = book.create_sheet(title)
            for row in rows:
                sheet.append(row)
        book.save(tmp_path / "table.xlsx")
        return tmp_path / "table.xlsx"

    return save


FORMS = {
    "clean": CLEAN,
    "tabs": CLEAN.replace(",", "\t"),
    "semicolons": GERMAN,
    "semicolons and points": CLEAN.replace(",", ";"),
    "grouped": GERMAN.replace("1234,5", "1.234,5").replace("1233", "1.233"),
    "grouped by spaces": GERMAN.replace("1234,5", "1\u202f234,5").replace("-", "\u2212"),
    "grouped in quotes": CLEAN.replace("-1234.5", '"-1,234.5"').replace("1233", '"1,233"'),
    "declared": "sep=|\n" + CLEAN.replace(",", "|"),
    "headers": CLEAN.replace("node,p", " Node\u00a0, P "),
    "padded": CLEAN.replace(",", " ,  ").replace("NA", '"NA"'),
    "title": 'Nodes, "winter" 2024; p in MW\n\n' + GERMAN,
    "empty rows": "\n" + CLEAN.replace("\n", "\n,\n \n"),
    "empty columns": "".join(f",{line},,\n" for line in CLEAN.split()),
    "no last line end": CLEAN.strip(),
    "windows": CLEAN.replace("\n", "\r\n"),
    "old mac": CLEAN.replace("\n", "\r"),
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")},
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_clean_values(saved, form):
    table = nodes(saved(FORMS[form]))
    assert (table.headers, table.warnings) == (("node", "p"), ())
    assert table.labels("node") == NAMES
    assert table.numbers("p").tolist() == P


def test_a_code_page_is_assumed_aloud_or_given(saved):
    table = nodes(saved(GERMAN.encode("cp1252")))
    assert table.labels("node") == NAMES
    assert "--encoding" in table.warnings[0]
    table = nodes(saved("node,p\nКиїв,1\n".encode("cp1251")), encoding="cp1251")
    assert (table.labels("node"), table.warnings) == (["Київ"], ())


def test_workbook_with_a_title_a_margin_and_numbers_as_text(workbook):
    rows = [[None, name, p] for name, p in zip(NAMES, [1.5, "-1234,5", 0.125, 1233], strict=True)]
    table = nodes(workbook(notes=[["About"]], data=[["Title"], [], [None, "Node ", "P"], [], *rows]))
    assert (table.labels("node"), table.numbers("p").tolist()) == (NAMES, P)
    assert table.place(0, "p").endswith("table.xlsx, sheet data, row 5, column P")


def test_several_fitting_sheets_need_the_option(workbook):
    path = workbook(Winter=[["node", "p"], [7, 1]], Summer=[["node", "p"], [7, 2.345]])
    with pytest.raises(InputError, match="--sheet one of: Winter, Summer"):
        nodes(path)
    with pytest.raises(InputError, match="no sheet 'Spring'"):
        nodes(path, sheet="Spring")
    table = nodes(path, sheet="summer")
    assert (table.labels("node"), table.numbers("p").tolist()) == (["7"], [2.345])


@pytest.mark.parametrize(
    ("cell", "message"),
    [("=1+1", "no stored value"), (True, "not a number"), (datetime(2024, 5, 1), "not a number")],
)
def test_workbook_cells_that_hold_no_number(workbook, cell, message):
    table = nodes(workbook(data=[["node", "p"], ["a", 1], ["b", cell]]))
    with pytest.raises(InputError, match=f"row 3, column p: .*{message}"):
        table.numbers("p", default=0)


@pytest.mark.parametrize(
    ("content", "point", "comma"),
    [
        ("node;p\na;1.234\n", 1.234, 1234),
        ("node\tp\na\t1,234\n", 1234, 1.234),
        ('node,p\na,"1,234"\n', 1234, 1.234),
        ("node;p;damping\na;1.234;0,5\n", 1.234, 1234),
    ],
)
def test_an_ambiguous_number_names_the_cell_and_the_option(saved, content, point, comma):
    path = saved(content)
    with pytest.raises(InputError, match=r"row 2, column p: 1.234 is ambiguous\. Give --decimal"):
        nodes(path).numbers("p")
    assert nodes(path, decimal=".").numbers("p")[0] == point
    assert nodes(path, decimal=",").numbers("p")[0] == comma


@pytest.mark.parametrize("content", ["node,p\na,1.234\n", "node;p;damping\n1.5;1,234;0,5\n"])
def test_the_rest_of_the_table_can_settle_the_mark(saved, content):
    assert nodes(saved(content)).numbers("p")[0] == 1.234


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("node,p\n\na,\n", "row 3, column p: the cell is empty"),
        ("node,p\na,5 MW\n", "row 2, column p: '5 MW' is not a number"),
        ("node,p\na,1_0\n", "not a number"),
        ("node,p\na,0x10\n", "not a number"),
        ("node,p\na,nan\n", "not a number"),
        ("node,p\na,-inf\n", "not finite"),
        ("node,p\na,1e999\n", "not finite"),
        ("node;p\na;1.23.4\n", "not a number"),
        ("node,p,P\na,1,2\n", "columns 2 and 3 are both called P"),
        ("node,p\na,1,5\n", "row 2: the header has 2 cells and this row has 3"),
        ("node,p,\na,1,5\n", "row 2: the header has 2 cells and this row has 3"),
        ("node,p\na,1\nb\n", "row 3: the header has 2 cells and this row has 1"),
        ("node,,p\na,1,2\n", "row 2, column 2: this value has no header"),
        ('node,p\n"a,1\nb,2\n', "row 2: .*quotation mark"),
        ("node,p,dampng\na,1,2\n", "Did you mean damping"),
        ("node,P (MW)\na,1\n", "Did you mean p"),
        ("node,q\na,1\n", "no column p"),
        ("node,p\n", "no rows"),
        ("\n,,\n", "is empty"),
        (b"node,p\n\x81,1\n", "line 2.*--encoding"),
        (b"\xd0\xcf\x11\xe0....", r"old \.xls"),
    ],
)
def test_a_fault_is_named_with_its_place(saved, content, message):
    with pytest.raises(InputError, match=r"table\.csv.*" + message):
        nodes(saved(content)).numbers("p")


def test_gaps_infinities_remarks_and_totals(saved):
    table = nodes(saved("node,p,damping,remark\na,inf,,x\nb,1,2,y\nTotal,1,n/a,\n"))
    assert table.numbers("p", infinite=True).tolist() == [math.inf, 1, 1]
    assert table.numbers("damping", default=7).tolist() == [7, 2, 7]
    assert table.numbers("absent", default=3).tolist() == [3, 3, 3]
    assert "not used: remark" in table.warnings[0]
    assert "row 4: 'Total'" in table.warnings[1]


@pytest.mark.parametrize(
    ("content", "labels"),
    [
        ("time,load:3,scale\n3:15,1.5,1\n3:30,2,0.5\n", ["3:15", "3:30"]),
        ("Winter\n; Load : 3;SCALE\n01.02.;1,5;1\n1.5;2;0,5\n", ["01.02.", "1.5"]),
        ("load:3,scale\n1.5,1\n2,0.5\n", ["1", "2"]),
        ("load:3,scale,point\n1.5,1,a\n2,0.5,b\n", ["a", "b"]),
        ("point,load:3,remark,scale\na,1.5,fine,1\nb,2,,0.5\n", ["a", "b"]),
    ],
)
def test_wide_tables(saved, content, labels):
    table = read_table(saved(content), wide=True)
    assert (table.headers, table.labels(0)) == (("", "load:3", "scale"), labels)
    assert table.matrix([1, 2]).tolist() == [[1.5, 1], [2, 0.5]]


def test_a_frame_keeps_its_labels_and_is_not_changed():
    times = pd.date_range("2024-01-01", periods=2, freq="15min")
    frame = pd.DataFrame({"Load:3": [1.5, 2], "scale": [1, None]}, index=times)
    before = frame.copy()
    for source in (frame, frame.reset_index()):
        table = read_table(source, wide=True, what="points")
        assert table.cells(0) == list(times)
        assert table.matrix(["load:3", "scale"], default=1).tolist() == [[1.5, 1], [2, 1]]
        with pytest.raises(InputError, match=r"the points, row .*, column scale: the cell is empty"):
            table.matrix([1, 2])
    pd.testing.assert_frame_equal(frame, before)


def test_a_year_of_quarter_hours(saved):
    values = np.arange(35_136 * 6).reshape(-1, 6) / 4
    frame = pd.DataFrame(values, columns=[f"load:{index}" for index in range(6)])
    content = frame.to_csv(sep=";", decimal=",")
    assert np.array_equal(read_table(saved(content), wide=True).matrix(range(1, 7)), values)
    with pytest.raises(InputError, match="row 35137, column load:5"):
        read_table(saved(content.rstrip() + "x"), wide=True).matrix(range(1, 7))


@pytest.mark.parametrize(
    "option", [{"encoding": "latin-99"}, {"encoding": "hex"}, {"decimal": ";"}, {"sheet": 1}]
)
def test_bad_options(option):
    with pytest.raises(InputError, match=f"--{next(iter(option))}"):
        TableFormat(**option)


@given(
    rows=st.lists(
        st.tuples(
            st.text('ab0,;"\t\n é', min_size=1).filter(lambda name: name == name.strip()),
            st.floats(allow_nan=False, allow_infinity=False),
        ),
        min_size=1,
        max_size=5,
    ),
    delimiter=st.sampled_from(",;\t"),
    decimal=st.sampled_from(".,"),
)
def test_what_the_csv_module_writes_is_read_back(tmp_path_factory, rows, delimiter, decimal):
    text = io.StringIO()
    lines = [(name, repr(value).replace(".", decimal)) for name, value in rows]
    csv.writer(text, delimiter=delimiter).writerows([("node", "p"), *lines])
    path = tmp_path_factory.getbasetemp() / "round.csv"
    path.write_bytes(text.getvalue().encode())
    table = nodes(path, decimal=decimal)
    assert list(zip(table.labels("node"), table.numbers("p"), strict=True)) == rows
