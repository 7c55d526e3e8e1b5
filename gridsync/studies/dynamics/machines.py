"""The machine data of a grid, as a table that the user can correct and pass back in."""

import os
from dataclasses import dataclass, replace
from typing import Annotated, Any

import numpy as np
import pandas as pd

from gridsync.base.errors import InputError
from gridsync.io.psse.equipment import dyr_text
from gridsync.io.tables.machines import read_machines
from gridsync.io.tables.table import TableFormat, TableSource
from gridsync.io.tables.writers import check_target, write_text
from gridsync.model.grid import Grid
from gridsync.studies import option
from gridsync.studies.declaration import analysis
from gridsync.studies.dynamics.equipment import equipped
from gridsync.studies.dynamics.rest import at_rest
from gridsync.studies.dynamics.swing_model import infinite_bus_warnings, machine_data
from gridsync.studies.result import Result, Summary, counted, number
from gridsync.studies.shared_options import DyrFile, MachineSource
from gridsync.swing import machines as rule
from gridsync.swing.machines import CONSTANTS


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class MachineData(Result):
    """One row a machine in service. The column `estimated` lists the values that are estimates."""

    estimated: bool

    def _summary(self) -> Summary:
        table = self.table
        finite, guessed = table[np.isfinite(table.h_s.astype(float))], int((table.estimated != "").sum())
        state = f"{guessed:,} with estimated data" if guessed else "none with estimated data"
        estimates = (
            f"The estimates are typical values, not those of the real plant: the capacity or output over "
            f"{rule.POWER_FACTOR:g} as the rating, h_s = {rule.TYPICAL_H_S:g}, "
            f"xd_pu = {rule.TYPICAL_XD_PU:g} and d_pu = {rule.TYPICAL_D_PU:g}. Write them with --out FILE, "
            "correct them, and pass the file as --machines."
        )
        return Summary(
            title=f"Machines of {self.grid.name}",
            verdict=f"{self.grid.name} has {counted(len(table), 'synchronous machine')}, {state}.",
            facts=(
                ("Rating", f"{number(finite.sn_mva.sum())} MVA"),
                ("Stored energy", f"{number((finite.sn_mva * finite.h_s).sum())} MW s"),
                *([("Infinite buses", f"{len(table) - len(finite):,}")] if len(finite) < len(table) else []),
            ),
            columns=("element", "bus", "p_mw", *CONSTANTS, "estimated"),
            notes=(estimates,) if guessed else (),
        )

    def _fields(self) -> dict[str, Any]:
        return {"estimated": self.estimated}

    def write(self, path: str | os.PathLike[str]) -> None:
        # An infinite number would be written as an empty cell, which reads back as "estimate this".
        spelt = self.table.assign(h_s=[value if value < np.inf else "inf" for value in self.table.h_s])
        Result.write(replace(self, table=spelt) if not str(path).lower().endswith(".json") else self, path)


def _rehearse(
    grid: Grid, machines: TableSource | None, dyr: DyrFile, table_format: TableFormat | None
) -> None:
    machine_data(grid, machines, table_format, dyr)


@analysis(rehearsal=_rehearse)
def machines(
    grid: Grid,
    *,
    machines: MachineSource = None,
    dyr: DyrFile = None,
    write_dyr: Annotated[
        str | os.PathLike[str] | None, option.output("Write the units' detailed models to this .dyr file.")
    ] = None,
    table_format: TableFormat | None = None,
) -> MachineData:
    """List the machine data that the swing models use, given or estimated, as a table to correct."""
    data, warnings = machine_data(grid, machines, table_format, dyr)
    if write_dyr is not None:
        target = check_target(write_dyr, (".dyr",))
        if dyr is not None:
            raise InputError("write_dyr writes typical models, so dyr would go unused. Give only one.")
        given = None if machines is None else read_machines(machines, grid, table_format)
        found = equipped(at_rest(grid, "detailed", q_limits=True)[0], given, None, substitute=False)
        write_text(target, dyr_text(found.equipment, grid))
    units = grid.units
    table = pd.DataFrame(
        {
            "element": data.element,
            "name": units.name[data.unit],
            "bus": units.bus[data.unit],
            "p_mw": units.p_mw[data.unit].round(6) + 0.0,
            **{column: getattr(data, column) for column in CONSTANTS},
            "estimated": [" ".join(np.array(CONSTANTS)[row]) for row in data.estimated],
        }
    )
    return MachineData(
        grid=grid,
        table=table,
        warnings=(*grid.warnings, *warnings, *infinite_bus_warnings(data)),
        estimated=bool(data.estimated.any()),
    )
