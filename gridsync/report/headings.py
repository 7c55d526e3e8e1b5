"""A column's name as words with a unit, and its numbers for a reader."""

import math
from typing import Any

from gridsync.studies.result import number, shown

_UNITS = {
    "_rad_per_s": "rad/s",
    "_hz_per_s": "Hz/s",
    "_per_s": "1/s",
    "_mw": "MW",
    "_mvar": "Mvar",
    "_mva": "MVA",
    "_pu": "pu",
    "_percent": "%",
    "_degree": "°",
    "_rad": "rad",
    "_hz": "Hz",
    "_kv": "kV",
    "_s": "s",
}
_WORDS = {"ac": "AC", "max": "highest", "min": "lowest", "vm": "voltage", "va": "voltage angle"}
_SYMBOLS = ("r_uni", "r_kuramoto", "r_net", "r_mf", "r_link")
_SHARES = ("share", "damping_ratio", "basin_", "survivability")  # how their names start
_HEADINGS = {
    "margin": "Angle margin (%)",
    "intact_margin": "Intact angle margin (%)",
    "margin_change": "Change of angle margin (points)",
    "ac_margin_change": "Change of AC margin (points)",
    "upgraded_margin": "Angle margin after upgrade (%)",
    "k_c2": "Critical coupling K_c2",
    "k_c2_meshed": "K_c2 of the meshes",
    "k_c2_change": "Change of K_c2",
    "k_c2_meshed_change": "Change of K_c2 of the meshes",
    "block_k_c2": "K_c2 of its mesh",
    "k_c2_per_mw": "Change of K_c2 (per MW)",
    "r_uni": "Order r_uni",
    "r_uni_change": "Change of r_uni",
    "r_uni_loss": "Loss of r_uni",
    "lambda_2": "Slowest mode lambda_2 (MW/rad)",
    "lambda_2_change": "Change of lambda_2 (MW/rad)",
    "eigenvalue": "Eigenvalue (MW/rad)",
    "rank_margin": "Rank by angle margin",
    "rank_ac_margin": "Rank by AC margin",
    "rank_r_uni": "Rank by r_uni",
    "rank_lambda_2": "Rank by lambda_2",
    "ac_reserve_mw": "Reserve to collapse (MW)",
    "ac_limit_kind": "Kind of AC limit",
    "ac_per_mw": "AC loadability gained (per MW)",
    "ac_per_mvar": "AC loadability gained (per Mvar)",
    "max_loading_branch": "Most loaded branch",
    "min_vm_bus": "Bus of lowest voltage",
    "max_vm_bus": "Bus of highest voltage",
    "limit_vm_pu": "Voltage at collapse (pu)",
    "limit_angle_degree": "Angle at K_c2 (°)",
    "limit_element": "Limiting element",
    "intact_limit_element": "Limiting element, intact",
    "buses_at_q_limit": "Buses at a reactive limit",
    "in_cut": "In the critical cut",
    "cut_off_mw": "Net power cut off (MW)",
    "cut_off_load_mw": "Load cut off (MW)",
    "cut_off_outages": "Outages that cut off load",
    "insecure": "Insecure cases",
    "p_mw": "Active power (MW)",
    "new_p_mw": "New active power (MW)",
    "min_p_mw": "Least active power (MW)",
    "max_p_mw": "Most active power (MW)",
    "q_mvar": "Reactive power (Mvar)",
    "sn_mva": "Rating (MVA)",
    "h_s": "Inertia H (s)",
    "xd_pu": "Transient reactance (pu)",
    "d_pu": "Damping (pu)",
    "theta_rad": "Angle (rad)",
    "cct_s": "Critical clearing time (s)",
    "braess": "Upgrade hurts (Braess)",
    "needed_for": "Without it",
    "basin_low": "Basin stability, at least (%)",
    "basin_high": "Basin stability, at most (%)",
    "survivability_low": "Survivability, at least (%)",
    "survivability_high": "Survivability, at most (%)",
}
_NOISE = 1e-9  # of a power, an angle or the largest number of a column


def heading(column: str, has_unit: bool = True) -> str:
    """Such as "Lowest voltage (pu)". The powers of a plain graph have no unit."""
    key, _, element = column.partition(":")
    if (words := _HEADINGS.get(key)) is None:
        ending = next((ending for ending in _UNITS if key.endswith(ending)), "")
        unit = "%" if _is_share(key) else _UNITS.get(ending)
        words = " ".join(_WORDS.get(word, word) for word in key.removesuffix(ending).split("_"))
        words = f"Order {key}" if key in _SYMBOLS else words[:1].upper() + words[1:]
        words += f" ({unit})" if unit else ""
    words = words if has_unit else words.replace(" (MW)", "").replace("MW", "power")
    return f"{words}, {element}" if element else words


def _is_share(column: str) -> bool:
    return column.startswith(_SHARES) or ("margin" in column and not column.startswith("rank_"))


def figure(column: str, value: Any, largest: float) -> str:
    """A cell under its `heading`. `largest` is the column's largest finite number, without its sign."""
    if not isinstance(value, float) or math.isnan(value):
        return shown("", value)
    if math.isinf(value):
        return "∞" if value > 0 else "-∞"
    key = column.partition(":")[0]
    if _is_share(key):
        return f"{100 * value:z,.2f}"
    if key == "r_uni":
        return f"{value:.7f}"
    has_scale = (
        key.endswith(("_mw", "_mvar", "_degree", "_rad", "_change", "elasticity")) and "_per_" not in key
    )
    if abs(value) <= _NOISE * max(largest, has_scale):
        value = 0.0
    if key.endswith(("_pu", "_hz")):
        return f"{value:z.4f}"
    if has_scale or key.endswith("_percent"):
        decimals = 1 if largest >= 50 else 2 if largest >= 5 else 3
        if largest <= _NOISE:
            return "0"
        if value == 0 or abs(value) >= 10.0**-decimals:
            return f"{value:z,.{decimals}f}"
        return number(value, 2)
    return number(value, 5)
