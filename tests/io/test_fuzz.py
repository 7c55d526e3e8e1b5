"""Seeded damage to tables and MATPOWER cases gives a result or our own error, and nothing else.

GRIDSYNC_FUZZ_ROUNDS=100 makes the run a hundred times as long.
"""

import functools
import os
import random
import re
from contextlib import suppress

import numpy as np
import pandas as pd
import pytest

import gridsync as gs
from gridsync.io.tables.machines import read_machines
from gridsync.io.tables.points import read_points

ROUNDS = int(os.environ.get("GRIDSYNC_FUZZ_ROUNDS", 1))

CASE = """function mpc = small
mpc.version = '2'; mpc.baseMVA = 100; mpc.freq = 60;
mpc.bus = [1 3 0 0 0 0 1 1 0 230 1 1.1 0.9; 2 2 90 5 0 1 1 1 0 230 1 1.1 0.9
  3 1 240/3 9 1 0 1 1 0 230 1 1.1 0.9];
mpc.gen = [1 25 0 99 -99 1 100 1 300 0; 2 45 0 99 -99 1 80 1 70 0; 3 5 0 9 -9 1 8 0 7 0];
mpc.branch = [1 2 0.01 0.2 0 90 0 0 0 0 1; 2 3 0 0.1 0.02 0 0 0 0.98 3 1; 1 3 0 0.1 0 0 0 0 0 0 1];
mpc.dcline = [1 3 1 10 0 0 0 1 1 0 50 -9 9 -9 9 1 0.05];
mpc.bus_name = {'West'; 'Mill'; 'East'};
mpc.bus(:, [PD, QD]) = mpc.bus(:, [PD, QD]) / 2;
"""
POINTS = [
    "time,gen:2,load:3.q_mvar,gen:3.in_service,bus:West,scale\n"
    "01/02/2026 00:00,1.5,2,yes,4,1\n01/03/2026 00:00,2,3,0,5,1\n",
    "Datum;Uhrzeit;gen:2;load:3 [kW]\n;;MW;kW\n"
    "02.01.2026;00:00;250,5;522\n02.01.2026;01:00;260;1.506,5\nSumme;;1;2\n",
    ",time,element,variable,value,unit\n0,a,gen:2,P,1,MW\n1,a,load:3,Q,2,kvar\n2,b,gen:2,P,3,MW\n3,b,load:3,Q,4,kvar\n",
    'date,time,element,scale,status\n2026-01-02,1:00,"gen:2",1.1,1\n2026-01-02,1:00,load:2,0.9,off\n',
    ";2;3\n0;90.0;100.0\n1;120.0;130.0\n",
]
MACHINES = "element,sn_mva,h_s,xd_pu,d_pu\ngen:1,300,inf,0,\ngen:2,80,4,0.3,2\n"
ODD = [
    *"\n\r,;\t\"'[](){}%:.-+= \0²é",
    "",
    "",
    "nan",
    "inf",
    "1e999",
    "1e-320",
    "-1",
    "9" * 5000,
    "99/99/9999",
    "Total",
]
WORD = re.compile(r"[\w.:/]+|.", re.DOTALL)


def damaged(texts, chance):
    """One of the texts, with a few of its words or lines dropped, repeated or replaced by others."""
    text, others = chance.choice(texts), WORD.findall("".join(texts))
    for _ in range(chance.randint(1, 3)):
        parts = text.splitlines(keepends=True) if chance.random() < 0.2 else WORD.findall(text)
        at = chance.randrange(len(parts) + 1)
        new = chance.choice(chance.choice([ODD, others, parts or ODD]))
        text = "".join([*parts[:at], new, *parts[at + chance.choice([0, 1, 1, 1, 2, 3, 999]) :]])
    return text


@functools.cache
def small_grid(folder):
    (folder / "small.m").write_text(CASE)
    return gs.load(folder / "small.m")


def check_points(source, grid):
    points = read_points(source, grid, gs.TableFormat(table="load"))
    assert len(points.values) == len(points.labels) > 0
    assert np.isfinite(points.values).all()


def check_frame(path, grid):
    try:
        frame = pd.read_csv(path, sep=";" if ";" in path.read_text() else ",", low_memory=False)
    except (ValueError, OverflowError):
        return
    check_points(frame, grid)


def check_machines(path, grid):
    assert not (read_machines(path, grid).values < 0).any()


def check_case(path, _):
    grid = gs.load(path)
    assert np.isfinite(np.r_[grid.p, grid.w]).all()


@pytest.mark.parametrize(
    ("name", "texts", "check", "count"),
    [
        ("points.csv", POINTS, check_points, 300),
        ("frame.csv", POINTS, check_frame, 100),
        ("machines.csv", [MACHINES], check_machines, 100),
        ("case.m", [CASE], check_case, 100),
    ],
    ids=["points", "frames", "machines", "matpower"],
)
def test_damage_gives_a_result_or_an_input_error(tmp_path, name, texts, check, count):
    grid, path = small_grid(tmp_path), tmp_path / name
    for text in texts:
        path.write_text(text)
        check(path, grid)
    for seed in range(count * ROUNDS):
        path.write_bytes(damaged(texts, random.Random(seed)).encode())
        with suppress(gs.InputError):
            check(path, grid)
