"""PyPSA's lines and transformers, with its standard types."""

import cmath
import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from gridsync.base.arrays import Floats, Ints
from gridsync.base.errors import InputError, did_you_mean
from gridsync.io.physical import Draft, StandardTypes, TwoPort
from gridsync.io.pypsa.tables import Components, Network

# A folder holds only a user's own types. These are the built-in ones in which PyPSA 1.4 differs from
# pandapower, from its line_types.csv and transformer_types.csv.
_LINE_KEYS = {"r_per_length": "r_ohm_per_km", "x_per_length": "x_ohm_per_km", "c_per_length": "c_nf_per_km"}
_LINES = {
    "Al/St 240/40 2-bundle 220.0": (0.06, 0.301, 12.5),
    "Al/St 240/40 3-bundle 300.0": (0.04, 0.265, 13.2),
    "Al/St 240/40 4-bundle 380.0": (0.03, 0.246, 13.8),
    "Al/St 490/64 4-bundle 380.0": (0.015, 0.16, 16.5),
    "HTLS 4-bundle 380.0": (0.02, 0.26, 13.9),
    "Al/St 560/50 4-bundle 750.0": (0.013, 0.276, 13.13),
}
_TRAFO_KEYS = {
    "s_nom": "sn_mva",
    "vsc": "vk_percent",
    "vscr": "vkr_percent",
    "pfe": "pfe_kw",
    "i0": "i0_percent",
    "phase_shift": "shift_degree",
    "tap_step": "tap_step_percent",
}
_TRAFOS = {
    "25 MVA 110/10 kV": (25, 10.04, 0.276, 28.51, 0.073, 150, 1.5),
    "25 MVA 110/20 kV": (25, 11.2, 0.282, 29, 0.071, 150, 1.5),
    "40 MVA 110/10 kV": (40, 10.04, 0.295, 30.45, 0.076, 150, 1.5),
    "40 MVA 110/20 kV": (40, 11.2, 0.302, 31, 0.08, 150, 1.5),
    "63 MVA 110/10 kV": (63, 10.04, 0.31, 31.51, 0.078, 150, 1.5),
    "63 MVA 110/20 kV": (63, 11.2, 0.322, 33, 0.086, 150, 1.5),
}


def add_branches(draft: Draft, network: Network, terminal: Ints) -> None:
    """`terminal` is that of each bus, or -1 for one that is not AC."""
    buses = network["buses"]
    for table, name, ports in (("lines", "line", _lines), ("transformers", "trafo", _transformers)):
        parts = network[table]
        tail, head = (terminal[parts.buses(column, buses)] for column in ("bus0", "bus1"))
        parts.refuse((tail < 0) != (head < 0), "joins an AC bus to another kind. Make it a link.")
        rows, names, active = np.flatnonzero(tail >= 0), parts.names, parts.flag("active", True)
        usable = parts.series("s_max_pu", 1)[0]
        for row, (z, y, tap, mva) in zip(
            rows.tolist(), ports(parts, rows, np.array(draft.kv)[tail]), strict=True
        ):
            kv, ohm = draft.kv[tail[row]], draft.kv[head[row]] ** 2
            ratio = tap * kv / draft.kv[head[row]]
            rated = (kv, draft.kv[head[row]])
            port = TwoPort(
                tail=tail[row],
                head=head[row],
                z=z * ohm,
                y_tail=y / 2 / ohm,
                y_head=y / 2 / ohm,
                ratio=ratio,
                rated_kv=rated,
            )
            draft.link(
                f"{name}:{row}", port, name=names[row], in_service=active[row], rating_mw=mva * usable[row]
            )


def capacity(parts: Components, column: str) -> Floats:
    """The one that an optimisation chose, where there is one."""
    chosen = parts.number(f"{column}_opt", 0)
    return np.where(parts.flag(f"{column}_extendable", False) & (chosen > 0), chosen, parts.number(column, 0))


_Port = tuple[complex, complex, complex, float]  # z and y in per unit on 1 MVA, the tap, and the MVA


def _columns(parts: Components, **defaults: float) -> list[dict[str, float]]:
    columns = {name: parts.series(name, default)[0].tolist() for name, default in defaults.items()}
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


def _lines(parts: Components, rows: Ints, kv: Floats) -> Iterator[_Port]:
    """The ohms are taken on the voltage of bus0, and a line changes no voltage in per unit."""
    values = _columns(parts, r=0, x=0, g=0, b=0, length=0, num_parallel=1)
    types, mva = _types(parts, rows, "line", _LINE_KEYS, _LINES, f_nom=50), capacity(parts, "s_nom")
    for row, kind in zip(rows, types, strict=True):
        own = values[row]
        z, y = complex(own["r"], own["x"]), complex(own["g"], own["b"])
        if kind:
            z = (
                complex(kind["r_per_length"], kind["x_per_length"])
                * own["length"]
                / (own["num_parallel"] or math.nan)
            )
            farad = 1e-9 * kind["c_per_length"] * own["length"] * own["num_parallel"]
            y = complex(own["g"], 2 * math.pi * kind["f_nom"] * farad)
        yield z / kv[row] ** 2, y * kv[row] ** 2, 1, mva[row]


def _transformers(parts: Components, rows: Ints, _: Floats) -> Iterator[_Port]:
    values = _columns(
        parts,
        r=0,
        x=0,
        g=0,
        b=0,
        s_nom=0,
        tap_ratio=1,
        tap_side=0,
        tap_position=0,
        phase_shift=0,
        num_parallel=1,
    )
    types = _types(parts, rows, "transformer", _TRAFO_KEYS, _TRAFOS, tap_side=0, tap_neutral=0)
    mva, model = capacity(parts, "s_nom"), parts.text("model", "t")
    for row, kind in zip(rows, types, strict=True):
        own = values[row] | (_typed(values[row], kind) if kind else {})
        size = own["s_nom"] or math.nan
        z, y = complex(own["r"], own["x"]) / size, complex(own["g"], own["b"]) * size
        if model[row] == "t":
            z, y = z * (1 + z * y / 4), y / (1 + z * y / 4)
        tap, turn = own["tap_ratio"] or 1, cmath.rect(1, math.radians(own["phase_shift"]))
        rating = size * own["num_parallel"] if kind else mva[row]
        yield (z * tap**2, y / tap**2, turn / tap, rating) if own["tap_side"] else (z, y, turn * tap, rating)


def _typed(own: dict[str, float], kind: dict[str, float]) -> dict[str, float]:
    r, g, count = kind["vscr"] / 100, kind["pfe"] / 1000 / kind["s_nom"], own["num_parallel"] or math.nan
    return {
        "r": r / count,
        "x": math.sqrt((kind["vsc"] / 100) ** 2 - r**2) / count,
        "g": g * count,
        "b": -math.sqrt(max((kind["i0"] / 100) ** 2 - g**2, 0)) * count,
        "tap_ratio": 1 + (own["tap_position"] - kind["tap_neutral"]) * kind["tap_step"] / 100,
        **{key: kind[key] for key in ("s_nom", "tap_side", "phase_shift")},
    }


def _types(
    parts: Components,
    rows: Ints,
    table: str,
    keys: dict[str, str],
    built_in: dict[str, Any],
    **defaults: float,
) -> list[dict[str, float]]:
    """The type of each of some rows; empty where it has none."""
    listed, wanted = parts.network[f"{table}_types"], parts.text("type")[rows]
    known: dict[str, dict[str, float]] = {"": {}}
    known |= {name: defaults | dict(zip(keys, values, strict=True)) for name, values in built_in.items()}
    known |= dict(zip(listed.names, _columns(listed, **(dict.fromkeys(keys, 0.0) | defaults)), strict=True))
    if missing := [name for name in dict.fromkeys(wanted) if name not in known]:
        shared = StandardTypes()["line" if table == "line" else "trafo"]
        for name in missing:
            if name not in shared:
                raise InputError(
                    f"{parts.network.name}, {parts.table}: there is no type {name!r}."
                    f"{did_you_mean(name, [*known, *shared])} Add it to {table}_types."
                )
            known[name] = defaults | {key: shared[name][word] for key, word in keys.items()}
    return [known[name] for name in wanted]
