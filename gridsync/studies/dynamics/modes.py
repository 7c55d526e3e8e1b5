"""The modes of small swings: their frequency, their damping, and who swings against whom."""

from dataclasses import dataclass
from typing import Annotated, Any

import numpy as np
import pandas as pd

from gridsync.base.arrays import Bools, Floats, Ints, Labels, labels
from gridsync.base.errors import listed
from gridsync.io.tables.table import TableFormat
from gridsync.model.grid import Grid
from gridsync.studies import option
from gridsync.studies.declaration import analysis
from gridsync.studies.dynamics.swing_model import Model, Setup, swing_model
from gridsync.studies.result import Result, Summary, counted, number
from gridsync.studies.shared_options import (
    Coupling,
    Damping,
    DyrFile,
    Inertia,
    LoadModel,
    MachineSource,
    QLimits,
    Substitute,
    SwingModel,
    SystemFrequency,
)
from gridsync.swing.detailed import modes as detailed
from gridsync.swing.detailed.model import DetailedModel
from gridsync.swing.modes import POOR_DAMPING, find_modes
from gridsync.swing.network_model import NetworkModel

_NAMED = 3  # on each side of a mode
_NAMED_SHARE = 0.1  # of the largest participation on that side
_ONE_SIDED = 1e-3  # the other side has less than this share of the energy


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class SwingModes(Result):
    """One row a mode: any that grow, the swinging ones from the slowest up, then those that only decay."""

    stable: bool  # none of these modes grows
    complete: bool  # else they are the slowest only
    estimated: bool
    shape: pd.DataFrame  # oscillators by modes: complex amplitudes, 1 for the one that takes the largest part
    participation: pd.DataFrame  # oscillators by modes: shares of the kinetic energy
    state_participation: pd.DataFrame  # the detailed model's (element, state) by modes
    _searched: bool  # only a band of frequencies
    _setup: Setup

    def _summary(self) -> Summary:
        table, name = self.table, self.grid.name
        swinging = table[table.kind == "swing"] if "kind" in table else table[table.frequency_hz > 0]
        band = f"from {detailed.BAND_HZ[0]:g} to {detailed.BAND_HZ[1]:g} Hz"
        some = f"{len(table):,} found {band}" if self._searched else f"the slowest {len(table):,}"
        facts = [("Modes", f"{len(table):,}" if self.complete else some)]
        if poor := int(table.poorly_damped.sum()):
            facts.append(("Poorly damped", f"{poor:,}, with a damping ratio below {POOR_DAMPING:.0%}"))
        if self._searched and not len(table):
            verdict = f"{name} has no poorly damped mode {band}."
        elif not len(table):
            verdict = f"{name} has no modes, as it has nothing that could swing against anything else."
        elif not self.stable:
            growing = counted(int((table.decay_per_s < 0).sum()), "mode grows", "modes grow")
            verdict = f"{name} is unstable to small swings: {growing}, led by {table.swinging.iloc[0][0]}."
        elif len(swinging):
            # With governors, the slowest of all is the frequency of the whole grid, against nothing.
            opposed = swinging[swinging.against.map(bool)] if "kind" in table else swinging
            slowest = (opposed if len(opposed) else swinging).iloc[0]
            weakest = table.loc[table.damping_ratio.round(9).idxmin()]
            against = f" against {listed(slowest.against)}" if slowest.against else ""
            verdict = (
                f"The slowest swing of {name} is at {number(slowest.frequency_hz)} Hz: "
                f"{listed(slowest.swinging)}{against}. No mode {'' if self.complete else 'found '}grows."
            )
            if poor and "kind" in table:
                verdict = f"{verdict[:-1]}, but {counted(poor, 'is', 'are')} poorly damped."
            facts.append(
                ("Least damping ratio", f"{weakest.damping_ratio:.2%} at {number(weakest.frequency_hz)} Hz")
            )
        else:
            rest = "of the controls, and decays" if "kind" in table else ""
            verdict = f"No mode {'' if self.complete else 'found '}swings in {name}: each "
            verdict += f"is {rest}." if rest else "only decays."
        more = () if self.complete else ("Faster modes were not examined; --count asks for more.",)
        if self._searched:
            more = (f"The search covers the poorly damped modes {band}. Others may be missing.",)
        return Summary(
            title=f"Modes of {name}",
            verdict=verdict,
            tone="bad" if not self.stable else "caution" if poor and "kind" in table else "neutral",
            facts=tuple(facts),
            columns=(
                "mode",
                "frequency_hz",
                "damping_ratio",
                *["kind"] * ("kind" in table),
                "swinging",
                "against",
            ),
            notes=(*self._setup.notes, *more),
        )

    def _fields(self) -> dict[str, Any]:
        return self._setup.fields() | {"stable": self.stable, "complete": self.complete}


def check_modes(grid: Grid, *, count: int | None, **model_options: Any) -> Setup:
    """The model at rest. Any `count` suits it."""
    return swing_model(grid, **model_options)


@analysis(rehearsal=check_modes)
def modes(
    grid: Grid,
    *,
    count: Annotated[
        int | None, option.count("N", "Only the N slowest; by default all, or 20 on a large grid.")
    ] = None,
    machines: MachineSource = None,
    dyr: DyrFile = None,
    loads: LoadModel = "impedance",
    substitute: Substitute = False,
    table_format: TableFormat | None = None,
    dynamics: SwingModel = "network",
    inertia: Inertia = None,
    damping: Damping = None,
    coupling: Coupling = 1.0,
    f_hz: SystemFrequency = None,
    q_limits: QLimits = True,
) -> SwingModes:
    """Find the modes of small swings: frequency, damping, and who swings against whom.

    `count` asks for that many of the slowest. By default all are found for up to 300 oscillators, else 20.
    """
    setup = check_modes(**locals())
    model = setup.model
    found = (
        detailed.find_modes(model, count) if isinstance(model, DetailedModel) else find_modes(model, count)
    )
    value, states = found.eigenvalue, found.by_state
    swings = states.swings if states else value.imag > 0
    order = np.lexsort((np.abs(value.real), value.imag, value.imag == 0, ~swings, value.real <= 0))
    value, shape, share = value[order], found.shape[:, order], found.participation[:, order]
    names, index = _names(setup.model, found.rotor), pd.RangeIndex(1, len(value) + 1, name="mode")
    ahead = shape.real > 0
    held = _names(setup.model, np.flatnonzero(np.isinf(setup.model.inertia)))[:_NAMED].tolist()
    table = pd.DataFrame(
        {
            "mode": index,
            "frequency_hz": value.imag / (2 * np.pi),
            "damping_ratio": 0.0 - value.real / np.maximum(np.abs(value), 1e-300),
            "decay_per_s": 0.0 - value.real,
            "swinging": labels(_leaders(names, side) for side in (share * ahead).T),
            "against": labels(
                held if held and side.sum() < _ONE_SIDED else _leaders(names, side)
                for side in (share * ~ahead).T
            ),
        }
    )
    table["poorly_damped"] = table.damping_ratio < POOR_DAMPING
    by_state = pd.DataFrame(columns=index)
    if states:
        named = pd.MultiIndex.from_arrays([states.element, states.name], names=["element", "state"])
        by_state = pd.DataFrame(states.participation[:, order], named, index)
        table = _with_states(table, by_state, swings[order])
    rows = pd.Index(names, name="element")
    return SwingModes(
        grid=setup.model.grid,
        table=table,
        warnings=setup.warnings,
        stable=bool((value.real <= 0).all()),
        complete=found.complete,
        estimated=setup.estimated,
        shape=pd.DataFrame(shape, rows, index),
        participation=pd.DataFrame(share, rows, index),
        state_participation=by_state,
        _searched=bool(states and states.searched),
        _setup=setup,
    )


def _with_states(table: pd.DataFrame, by_state: pd.DataFrame, swings: Bools) -> pd.DataFrame:
    """A mode of the controls is named after the units whose states take part, whatever the rotors do."""
    by_unit, names = (
        by_state.groupby(level="element", sort=False).sum(),
        labels(map(" ".join, by_state.index)),
    )
    units = [_leaders(labels(by_unit.index), share) for share in by_unit.to_numpy().T]
    return table.assign(
        swinging=np.where(swings, table.swinging, labels(units)),
        against=np.where(swings, table.against, labels([] for _ in units)),
        kind=np.where(swings, "swing", "control"),
        states=labels(_leaders(names, share) for share in by_state.to_numpy().T),
    )


def _leaders(names: Labels, share: Floats) -> list[str]:
    first = np.argsort(-share.round(9), kind="stable")[:_NAMED]
    return [names[rotor] for rotor in first if share[rotor] > _NAMED_SHARE * share.max(initial=0.0)]


def _names(model: Model, rotors: Ints) -> Labels:
    """Machines where there are any. Those at one node are one oscillator of the network model."""
    if not isinstance(model, NetworkModel):
        return model.machines.element[rotors]
    at_node: dict[int, list[str]] = {}
    if model.machines is not None:
        for node, element in zip(model.machines.node, model.machines.element, strict=True):
            at_node.setdefault(node, []).append(element)
    return labels("+".join(at_node.get(node, [model.grid.node_name[node]])) for node in rotors)
