"""Cut and altered files give a result or our own error."""

import io
import zipfile
from contextlib import suppress

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import gridsync as gs
from gridsync.io.files import read_toml
from gridsync.io.tables.table import read_table

PIECES = [
    b"",
    b"\n",
    b"\r",
    b",",
    b";",
    b'"',
    b".",
    b"-",
    b"0",
    b"1e999",
    b"nan",
    b"\0",
    b"\xff\xfe",
    b"\x81",
]
PIECES += [b"<", b">", b"&", b"[", b"{", b"=", b"sep=", b"\t", "\u2028".encode(), b"9" * 400]
EDITS = st.lists(
    st.tuples(st.integers(0, 9999), st.sampled_from([0, 0, 1, 1, 2, 7, 9999]), st.sampled_from(PIECES)),
    min_size=1,
    max_size=3,
)


def altered(data, edits):
    for position, length, piece in edits:
        start = position % (len(data) + 1)
        data = data[:start] + piece + data[start + length :]
    return data


def read_points(path):
    table = read_table(path, wide=True)
    values = table.matrix(range(1, len(table.headers)))
    assert len(values) == len(table.labels(0))
    assert np.isfinite(values).all()


def read_graph(path):
    grid = gs.load(path.parent if path.suffix == ".csv" else path)
    assert grid.p.sum() == pytest.approx(0, abs=1e-9 * (1 + np.abs(grid.p).sum()))
    assert np.isfinite(grid.w).all()


def read_settings(path):
    assert isinstance(read_toml(path), dict)


SAMPLES = {
    "nodes.csv": (b'node,p,damping\n"a",1.5,1\nb,-1.5,2\n', read_graph),
    "edges.csv": (b"sep=;\nfrom;to;coupling;limit\na;b;2,5;\nb;a;1.000,5;3\n", read_graph),
    "points.tsv": (b"Title\n\tload:3\tscale\nnoon\t1.25\t1\nnight\t-2\t0.5\n", read_points),
    "g.graphml": (
        b'<?xml version="1.0" encoding="latin-1"?><graphml><key id="p" for="node"><default>1</default></key>'
        b'<graph><node id="a"><data key="p">-1</data></node><node id="b"/><edge source="a" target="b"/>'
        b"</graph></graphml>",
        read_graph,
    ),
    "s.toml": (b'[[scenario]]\nname = "a"\nopen = ["line:1"]\nset_p_mw = { "gen:4" = 6.5 }\n', read_settings),
}


@pytest.mark.parametrize("name", SAMPLES)
@settings(max_examples=80)
@given(edits=EDITS)
def test_text_files(tmp_path_factory, name, edits):
    folder = tmp_path_factory.getbasetemp() / "altered"
    folder.mkdir(exist_ok=True)
    for sample, (data, _) in SAMPLES.items():
        (folder / sample).write_bytes(altered(data, edits) if sample == name else data)
    with suppress(gs.InputError):
        SAMPLES[name][1](folder / name)


@pytest.fixture(scope="module")
def workbook():
    data = io.BytesIO()
    pd.DataFrame({"load:3": [1.5, 2], "scale": [1, "0,5"]}, index=["a", "b"]).to_excel(
        data, engine="openpyxl"
    )
    return data.getvalue()


@given(edits=EDITS, part=st.sampled_from([None, "xl/workbook.xml", "xl/worksheets/sheet1.xml"]))
def test_workbooks(tmp_path_factory, workbook, edits, part):
    path = tmp_path_factory.getbasetemp() / "altered.xlsx"
    if part is None:
        path.write_bytes(altered(workbook, edits))
    else:
        with zipfile.ZipFile(io.BytesIO(workbook)) as source, zipfile.ZipFile(path, "w") as target:
            for name in source.namelist():
                target.writestr(name, altered(source.read(name), edits if name == part else []))
    with suppress(gs.InputError):
        read_points(path)
