"""The one module that touches pandapower's private parts: its per-unit models of branches and shunts."""

import copy
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from pandapower.auxiliary import _add_ppc_options
from pandapower.build_branch import _build_branch_ppc
from pandapower.build_bus import _calc_shunts_and_add_on_ppc
from pandapower.pypower import idx_brch, idx_bus

from gridsync.base.arrays import Complexes, Floats

_UNUSED = ("ward", "xward", "switch")


@dataclass(frozen=True)
class PerUnit:
    shunt: Complexes  # for each bus
    # For each table, the electrical columns of `Links`. A trafo3w has all hv windings, then mv, then lv.
    branches: dict[str, dict[str, np.ndarray]]


def per_unit(net: Any, vn_kv: Floats, tables: dict[str, pd.DataFrame], base_mva: float) -> PerUnit:
    """The models of the rows in `tables` (line, trafo, trafo3w, impedance, shunt), as `runpp` builds them.

    The rows name their buses by position in `vn_kv`, and may be changed. `net` is only read, for its
    frequency and characteristics; the options stored in it have no say.
    """
    work = copy.copy(net)
    work.update({name: pd.DataFrame() for name in _UNUSED} | tables)
    work.update(bus=pd.DataFrame({"vn_kv": vn_kv}), sn_mva=base_mva, _options={})
    _add_ppc_options(
        work,
        calculate_voltage_angles=True,
        trafo_model="t",
        check_connectivity=False,
        mode="pf",
        switch_rx_ratio=2,
        enforce_p_lims=False,
        enforce_q_lims=False,
        recycle=None,
    )
    star_kv = vn_kv[tables["trafo3w"]["hv_bus"].to_numpy(int)]
    n = len(vn_kv) + len(star_kv)
    work["_pd2ppc_lookups"] = {"bus": np.arange(n), "aux": {"trafo3w": np.arange(len(vn_kv), n)}}
    work["_impedance_bb_switches"] = np.zeros(0, bool)
    work["_is_elements"] = {"shunt": np.ones(len(tables["shunt"]), bool)}
    bus = np.zeros((n, idx_bus.bus_cols))
    bus[:, idx_bus.BASE_KV] = np.r_[vn_kv, star_kv]
    ppc = {"baseMVA": base_mva, "bus": bus}
    _build_branch_ppc(work, ppc)
    _calc_shunts_and_add_on_ppc(work, ppc)
    spans = work["_pd2ppc_lookups"]["branch"]
    return PerUnit(
        shunt=(bus[:, idx_bus.GS] + 1j * bus[:, idx_bus.BS])[: len(vn_kv)] / base_mva,
        branches={table: _columns(np.asarray(ppc["branch"])[slice(*span)]) for table, span in spans.items()},
    )


def _columns(branch: Floats) -> dict[str, np.ndarray]:
    def pair(real: int, imaginary: int) -> Complexes:
        return branch[:, real] + 1j * branch[:, imaginary]

    charging = pair(idx_brch.BR_G, idx_brch.BR_B)
    return {
        "z": pair(idx_brch.BR_R, idx_brch.BR_X),
        "z_asymmetry": pair(idx_brch.BR_R_ASYM, idx_brch.BR_X_ASYM),
        "y_tail": charging / 2,
        "y_head": (charging + pair(idx_brch.BR_G_ASYM, idx_brch.BR_B_ASYM)) / 2,
        "tap": branch[:, idx_brch.TAP],
        "shift": np.deg2rad(branch[:, idx_brch.SHIFT]),
    }
