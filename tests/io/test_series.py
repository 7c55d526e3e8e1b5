"""Operating points in the layouts that people and programs write."""

import functools
from datetime import date, datetime, time

import openpyxl
import pandas as pd
import pytest

import gridsync as gs
from gridsync.io.tables.points import read_points
from gridsync.io.tables.times import as_times
from tests.support import assert_row_is_analysis, cli, net

TIMES = [datetime(2026, 1, 2), datetime(2026, 1, 13, 1)]


def named_net():
    user = net("case9")
    user.load["name"], user.gen["name"] = ["Load A", "Load B", "Mill Q"], ["Twin", "Twin"]
    user.bus.loc[3, "name"] = "North"
    return user


@functools.cache
def grid():
    return gs.from_pandapower(named_net())


@pytest.fixture
def saved(tmp_path):
    def save(text, name="points.csv"):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text(text.replace("|", "\n") + "\n")
        return tmp_path / name

    return save


def megawatts(points):
    return dict(zip(grid().units.element[points.columns.units], points.values.T.tolist(), strict=False))


A, B = "2026-01-02 00:00", "2026-01-13 01:00"
LAYOUTS = {
    "names": f"time,gen:0,load b|{A},250.5,522|{B},260,1506.5",
    "a name first": f"Load B,gen:0,time|522,250.5,{A}|1506.5,260,{B}",
    "long": f"time,element,value|{A},gen:0,250.5|{A},load:1,522|{B},gen:0,260|{B},load:1,1506.5",
    "long by asset": f"asset,P (kW),time|gen:0,250500,{A}|gen:0,26e4,{B}|Load B,522e3,{A}|Load B,1506500,{B}",
    "long with units": f",time,element,variable,value,unit|0,{A},gen:0,P,250.5,MW|1,{A},load:1,P,0.522,GW"
    f"|2,{B},gen:0,P,260,MW|3,{B},load:1,P,1.5065,GW",
    "long with a clock": "date,time,element,value|2.1.2026,0:00,gen:0,250.5|2.1.2026,0:00,load:1,522"
    "|13.1.2026,1:00,gen:0,260|13.1.2026,1:00,load:1,1506.5",
    "date and time": "Datum;Uhrzeit;gen:0;load:1|02.01.2026;00:00;250,5;522|13.01.2026;01:00;260;1.506,5",
    "time and date": "Time,Day,gen:0,load:1|00:00,2026-01-02,250.5,522|01:00,2026-01-13,260,1506.5",
    "index": f",time,gen:0,load:1|0,{A},250.5,522|1,{B},260,1506.5",
    "index read back": f"Unnamed: 0,time,gen:0,load:1|7,{A},250.5,522|9,{B},260,1506.5",
    "British": "time,gen:0,load:1|02/01/2026 00:00,250.5,522|13/01/2026 01:00,260,1506.5",
    "American": "time,gen:0,load:1|1/2/26 12:00 AM,250.5,522|1/13/26 1:00 AM,260,1506.5",
    "months by name": "time,gen:0,load:1|2 Jan 2026,250.5,522|13-January-2026 01:00,260,1506.5",
    "long with a row of units": f"time,element,value|,,GW|{A},gen:0,.2505|{A},load:1,.522|{B},gen:0,.26"
    f"|{B},load:1,1.5065",
    "units in the header": f"time,gen:0 [GW],Load B (kW)|{A},0.2505,522000|{B},0.26,1506500",
    "a row of units": f"time,gen:0,load:1,scale|,MW,[kW],-|{A},250.5,522000,1|{B},260,1506500,1",
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_layout_gives_the_same_points_as_a_file_and_as_a_frame(saved, layout):
    path = saved(LAYOUTS[layout])
    for source in (path, pd.read_csv(path, sep=None, engine="python"))[: 1 if ";" in LAYOUTS[layout] else 2]:
        points = read_points(source, grid())
        assert megawatts(points) == {
            "gen:0": pytest.approx([250.5, 260]),
            "load:1": pytest.approx([522, 1506.5]),
        }
        assert as_times(points.labels).tolist() == TIMES
        assert points.warnings == ()


def test_a_workbook_with_a_date_a_time_units_and_a_total(tmp_path):
    book = openpyxl.Workbook()
    for row in (
        ["Day", "Time", "Mill Q"],
        [None, None, "kW"],
        [date(2026, 1, 2), time(0), 5000],
        [date(2026, 1, 13), time(1), 7000],
        ["Total", None, 12000],
    ):
        book.active.append(row)
    book.save(tmp_path / "points.xlsx")
    points = read_points(tmp_path / "points.xlsx", grid())
    assert (megawatts(points), as_times(points.labels).tolist()) == ({"load:2": [5, 7]}, TIMES)
    assert "row 5: 'Total' is taken for a sum and left out" in points.warnings[0]


def test_a_first_column_under_a_name_is_power(saved):
    user, points = named_net(), saved("Load B,load:0|90,100|600,110")
    worst = next(gs.rank(gs.from_pandapower(user, power_flow="dc"), points, jobs=1).table.itertuples())
    user.load.loc[[0, 1], "p_mw"] = 110, 600
    assert_row_is_analysis(worst, user)


def test_each_factor_of_a_long_table_scales_its_element(saved):
    user = named_net()
    points = saved("time,element,scale|h1,gen:0,1.1|h1,load:1,1.3|h2,gen:0,0.9|h2,load:1,1.5")
    table = gs.rank(gs.from_pandapower(user, power_flow="dc"), points, jobs=1).table.sort_index()
    for row, factors in zip(table.itertuples(), [(1.1, 1.3), (0.9, 1.5)], strict=True):
        user.gen.loc[0, "scaling"], user.load.loc[1, "scaling"] = factors
        assert_row_is_analysis(row, user)


def test_a_long_table_with_several_quantities_and_an_hour_that_comes_twice(saved):
    text = "time,element,p_mw,q_mvar,in_service|2:00,load:0,1,2,yes|2:00,load:1,3,4,no"
    points = read_points(saved(f"{text}|2:00,load:0,5,6,no|2:00,load:1,7,8,yes"), grid())
    assert points.labels == ["2:00", "2:00"]
    assert points.values.tolist() == [[1, 3, 2, 4, 1, 0, 1], [5, 7, 6, 8, 0, 1, 1]]


def test_bare_indices_go_by_their_folder_or_by_an_option(saved):
    user, text = named_net(), ";0;2|0;90.0;125.0|1;120.0;150.0"
    user.load["scaling"] = 0.5
    halved, table = gs.from_pandapower(user), gs.TableFormat(table="load")
    given = {"load:0": [90, 120], "load:2": [125, 150]}
    assert megawatts(read_points(saved(text, "load/p_mw.csv"), halved)) == given
    assert megawatts(read_points(saved(text), halved, table)) == given
    assert megawatts(read_points(pd.DataFrame({0: [90, 120], 2: [125, 150]}), halved, table)) == given
    results = read_points(saved(text, "res_load/p_mw.csv"), halved)
    assert megawatts(results) == {"load:0": [180, 240], "load:2": [250, 300]}
    reactive = read_points(saved(text, "load/q_mvar.csv"), halved).columns
    assert (len(reactive.units), len(reactive.reactive)) == (0, 2)
    with pytest.raises(gs.InputError, match="vm_pu"):
        read_points(saved(text, "res_gen/vm_pu.csv"), halved)
    assert cli("rank", "case9", saved(text), "--table", "load", "--jobs", 1).exit_code == 0


def test_a_date_that_could_be_swapped_is_asked_about(saved):
    path = saved("time,scale|01/02/2026 00:00,1|01/03/2026 00:00,1")
    result = gs.rank(grid(), path, jobs=1)
    assert result.times is None
    assert "is 01/02/2026 00:00 on 1 February or on 2 January? Give --dates dmy" in result.warnings[0]
    result = gs.rank(grid(), path, jobs=1, table_format=gs.TableFormat(dates="mdy"))
    assert (sorted(result.times.dt.day), result.warnings) == ([2, 3], ())


def test_numbers_out_of_order_under_an_unknown_header_give_a_warning(saved):
    assert "taken for labels" in read_points(saved("Smelter,load:0|90,1|60,2"), grid()).warnings[0]
    assert not read_points(saved("quarter,load:0|1,1|2,2"), grid()).warnings


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("time,Twin|a,1", "column Twin: 'Twin' is the name of gen:0, gen:1"),
        ("Lod B,load:0|90,100", "Did you mean Load B"),
        ("North,load:0|90,100", "Did you mean bus:North"),
        ("time,load:0,North|a,90,100", "write bus:North"),
        (";0;1|0;90.0;100.0", "--table load"),
        ("time,load:0 [MWh]|a,1", r"column load:0 \[MWh\]"),
        ("time,load:0.p_mw|,kW|a,1", "column load:0.p_mw"),
        ("time,element,value|a,load:0,1|a,load:1,1|b,load:0,1", "row 4: b has no row for load:1"),
        ("time,element,value|a,load:0,1|a,load:1,1|a,load:0,2", "row 4: load:0 has a row for a already"),
        ("time,element,value|a,load:0,x", "row 2, column value: 'x' is not a number"),
        ("time,element,value|a,load:7,1", "element load:7: case9 has no generator or load"),
        ("time,element,scale|a,pump,1", "element pump"),
        ("time,element,scale|a,load:0,-1", "point a, element load:0 scale: -1 is not allowed"),
    ],
)
def test_what_is_unclear_is_refused(saved, text, words):
    with pytest.raises(gs.InputError, match=rf"points\.csv.*{words}"):
        read_points(saved(text), grid())
