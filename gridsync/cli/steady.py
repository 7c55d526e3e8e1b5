"""The commands that solve steady states: analyze, rank, outages, whatif and reinforce."""

from pathlib import Path
from typing import Annotated, Any

import typer

import gridsync
from gridsync.cli import swing
from gridsync.cli.command import BalanceOption, Coupling, analysis


@analysis(gate=True)
def analyze(
    grid: Any,
    coupling: Coupling = 1.0,
    modes: Annotated[int, typer.Option(metavar="N", help="How many slow modes to find.")] = 6,
    ac_limit: Annotated[
        bool, typer.Option("--ac-limit", help="Add voltage collapse and the first rating (extra: ac).")
    ] = False,
) -> Any:
    """Find the margin to the loss of synchrony, and where the grid would break."""
    return gridsync.analyze(grid, coupling=coupling, modes=modes, ac_limit=ac_limit)


@analysis(gate=True)
def rank(
    grid: Any,
    table_format: Any,
    run: Any,
    points: Annotated[
        Path | None, typer.Argument(help="A table of operating points; by default the grid's own profiles.")
    ] = None,
    by: Annotated[
        str, typer.Option(metavar="margin|r_uni|lambda_2", help="The measure to order by.")
    ] = "margin",
    coupling: Coupling = 1.0,
    balance: BalanceOption = "slack",
) -> Any:
    """Order operating points, least stable first."""
    return gridsync.rank(
        grid, points, by=by, coupling=coupling, balance=balance, table_format=table_format, **run
    )


@analysis(gate=True)
def outages(
    grid: Any,
    table_format: Any,
    run: Any,
    elements: Annotated[
        str | None,
        typer.Option(
            metavar="LIST|FILE",
            help="Only these: line:3,gen:1, or a table with the column element. line:3+line:4 loses both.",
        ),
    ] = None,
    generators: Annotated[bool, typer.Option("--generators", help="Add every generator.")] = False,
    pairs: Annotated[bool, typer.Option("--pairs", help="Take out each two of them (N-2).")] = False,
    coupling: Coupling = 1.0,
    balance: BalanceOption = "slack",
    dynamic: Annotated[bool, typer.Option("--dynamic", help="Also simulate each outage.")] = False,
    horizon: Annotated[
        float | None, typer.Option(metavar="SECONDS", help="For how long; 10 by default.")
    ] = None,
    trip_overloads: Annotated[
        bool, typer.Option("--trip-overloads", help="Open branches at their limits.")
    ] = False,
    machines: swing.MachinesOption = None,
    dynamics: swing.DynamicsOption = "network",
    inertia: swing.InertiaOption = None,
    damping: swing.DampingOption = None,
    f_hz: swing.FrequencyOption = None,
) -> Any:
    """Screen the loss of each branch, least stable first."""
    given = dict(locals())
    return gridsync.outages(**given.pop("run"), **given)


@analysis(gate=True)
def whatif(
    grid: Any,
    scenarios: Annotated[Path, typer.Argument(help="A TOML file of scenarios.")],
    coupling: Coupling = 1.0,
    balance: BalanceOption = "slack",
) -> Any:
    """Compare scenarios with the base case."""
    return gridsync.whatif(grid, scenarios, coupling=coupling, balance=balance, progress=True)


@analysis(gate=True)
def reinforce(
    grid: Any,
    target_margin: Annotated[
        float | None,
        typer.Option(metavar="SHARE", help="Plan upgrades that reach this margin, such as 0.85."),
    ] = None,
    redispatch: Annotated[bool, typer.Option("--redispatch", help="Reach it by redispatch instead.")] = False,
    factor: Annotated[
        float, typer.Option(metavar="F", help="An upgrade multiplies a coupling by this.")
    ] = 2.0,
    top: Annotated[int, typer.Option(metavar="N", help="How many upgrades to list.")] = 10,
    coupling: Coupling = 1.0,
    balance: BalanceOption = "slack",
) -> Any:
    """Find the upgrades that help, and those that would hurt."""
    means = {"target_margin": target_margin, "redispatch": redispatch, "factor": factor, "top": top}
    return gridsync.reinforce(grid, **means, coupling=coupling, balance=balance)
