"""Titles for the tables, and what their columns mean to a reader who has no manual at hand."""

from collections.abc import Iterable

TABLE_TITLES = {
    "rows": "Results",
    "branch": "Branches, largest angle first",
    "bus": "Buses, those that separate first",
    "bottlenecks": "Bottlenecks, weakest first",
    "spectrum": "Slowest modes",
    "curve": "Measures against the coupling",
    "points": "Operating points, least stable first",
    "screen": "Scenarios and operating points, worst first",
    "elements": "Elements with violations, worst first",
    "outages": "Outages, least stable first",
    "branches": "Branches, most helpful first",
    "upgrades": "Best upgrades",
    "faults": "Faults, shortest clearing time first",
    "basin": "Buses, least stable first",
    "injections": "Sensitivity to injections",
}

_MEANINGS = {
    "coupling": "K, a factor on the coupling of every branch. 1 is the grid as built.",
    "k_c2": "The K at which the operating state is lost. Lower is safer.",
    "k_c2_meshed": "K_c2 of the meshed parts alone, without the branches whose loss would split the grid.",
    "block_k_c2": "K_c2 of the mesh, or the single link, that the branch belongs to.",
    "margin": "1 − K_c2 / K: the share of its coupling that the grid can lose. Below zero, it is unstable.",
    "margin_change": "The margin less that of the base case, in percentage points.",
    "r_uni": "The mean cosine of the branch angles, weighted by coupling. It is 1 where no power flows.",
    "lambda_2": "Of a stable state, the eigenvalue nearest zero, in MW/rad. It reaches zero at K_c2.",
    "critical_branch": "The branch across which the grid would break first.",
    "limit_angle_degree": "The angle across the branch at K_c2.",
    "in_cut": "Whether the branch joins the buses that separate at K_c2 to the rest.",
    "cut_off_mw": "The net power of the parts that are split off.",
    "transit": "How the simulation of the outage ended.",
    "balancing_mw": "The power that balancing moved to make the injections add up to zero.",
    "elasticity": "d ln K_c2 / d ln w for the branch's coupling w. An upgrade helps where it is negative.",
    "braess": "Whether a stronger branch would lower the margin (Braess's paradox).",
    "k_c2_per_mw": "The change of K_c2 for each MW more that is injected at the bus.",
    "winding": "Of a state: the whole turns of the angles around each loop. Of a transformer: its side.",
    "r_kuramoto": "Kuramoto's order parameter: how closely all phases agree, whatever the network.",
    "damping_ratio": "How fast a swing dies away: 0 never, 1 without overshoot.",
    "cct_s": "The critical clearing time: a fault that lasts longer ends in a loss of synchronism.",
    "basin_stability": "The share of random disturbances at the bus from which the grid recovers.",
}


def meanings(columns: Iterable[str]) -> dict[str, str]:
    """The meanings of those of `columns` that need one."""
    used = set(columns)
    return {term: meaning for term, meaning in _MEANINGS.items() if term in used}
