"""How well the measures of the angle model put cases in the order of their AC margins."""

import pandas as pd

# Each with the sign that makes more of it safer, so that a correlation of 1 is the right order.
SIGNS = {"r_uni": 1, "lambda_2": -1, "k_c2": -1}
LABELS = {"r_uni": "r_uni", "lambda_2": "lambda_2", "k_c2": "K_c2"}


def measured(table: pd.DataFrame) -> pd.DataFrame:
    """The outages that leave the grid whole, and have all three measures and an AC margin."""
    return table[table.status != "islanded"].dropna(subset=[*SIGNS, "ac_margin"])


def correlations(table: pd.DataFrame) -> dict[str, float]:
    """Spearman's, of each measure with the AC margin. Values that differ only by rounding are ties."""
    values = table[[*SIGNS, "ac_margin"]].astype(float).map(lambda value: float(f"{value:.9g}"))
    found = values.corr("spearman").ac_margin
    return {name: sign * found[name] for name, sign in SIGNS.items()}


def found_among_worst(table: pd.DataFrame, count: int) -> dict[str, int]:
    """How many of the `count` least AC margins are among each measure's `count` worst."""
    worst = table.ac_margin.nsmallest(count).index
    return {
        name: int((sign * table[name]).nsmallest(count).index.isin(worst).sum())
        for name, sign in SIGNS.items()
    }
