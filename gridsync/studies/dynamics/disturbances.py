"""From the user's timed requests to the events of a run, checked against the grid and against each other."""

from collections.abc import Iterator, Sequence
from dataclasses import fields, replace

import numpy as np

from gridsync.ac.conversion import to_grid
from gridsync.base.errors import InputError
from gridsync.io.events import Request
from gridsync.model.change import changed
from gridsync.model.circuit import Buses, Elements
from gridsync.model.edits import change_of
from gridsync.model.grid import Branches, Grid
from gridsync.model.names import element_key
from gridsync.model.scenario import Scenario
from gridsync.studies.dynamics.swing_model import Model
from gridsync.swing.detailed.model import DetailedModel
from gridsync.swing.network_model import NetworkModel
from gridsync.swing.transient.motion import Event, Switches

_VREF = ".vref"


def opening(grid: Grid, element: str, time: float, place: str) -> Event:
    """The opening of a branch, or the loss of a generator or load."""
    key = grid.circuit.find(element, place) or element
    if _is_unit(grid, key):
        return Event(time=time, action="lose", element=key, unit=_running_unit(grid, key, place))
    return Event(time=time, action="open", element=key, edges=tuple(grid.edges_of(element, place)))


def schedule(
    model: Model, requests: Sequence[Request], fault_reactance: float, *, trips: bool
) -> tuple[Model, tuple[int, ...], list[Event]]:
    """The model with the idle branches that will be closed, their edges, and the events in order of time."""
    base = model.grid
    for request in requests:
        key = _element(base, request)
        if request.option == "close" and any(branch.element == key for branch in model.grid.idle):
            model = _with_idle_branch(model, base, key, request.place)
    opened = tuple(range(base.n_edges, model.grid.n_edges))
    placed = [(event, each.place) for each in requests for event in _events(model, each, fault_reactance)]
    # One fault may start at the moment that another at the same bus ends.
    placed.sort(key=lambda pair: (pair[0].time, pair[0].action != "clear"))
    switches = Switches(model.grid, opened)
    for event, place in placed:
        if problem := _conflict(event, switches, trips):
            raise InputError(f"{place}: at {event.time:g} s {event.element} is {problem}. Remove this event.")
        switches.apply(event)
    return model, opened, [event for event, _ in placed]


def _element(grid: Grid, request: Request) -> str:
    """What a request names, or its own words if there is no such element."""
    circuit = grid.circuit
    among: dict[str, tuple[Elements | Buses, ...]] = {
        "step": (circuit.injections, circuit.buses),
        "fault": (circuit.buses,),
    }
    return circuit.find(request.name, request.place, *among.get(request.option, ())) or request.name


def _events(model: Model, request: Request, fault_reactance: float) -> Iterator[Event]:
    if request.option == "step" and request.name.lower().endswith(_VREF):
        yield _voltage_step(model, request)
        return
    grid, place, time, key = model.grid, request.place, request.time, _element(model.grid, request)
    if request.option == "open":
        yield opening(grid, request.name, time, place)
    elif request.option == "close":
        if _is_unit(grid, key):
            raise InputError(f"{place}: only a branch can be closed. Use --step to change a unit's power.")
        yield Event(time=time, action="close", element=key, edges=tuple(grid.edges_of(request.name, place)))
    elif request.option == "step" and grid.kind != "graph" and ":" in key and not key.startswith("bus:"):
        unit = _running_unit(grid, request.name, place)
        # A step has the sign of the user's data, in which a dispatchable load is a negative generator.
        size = request.mw if grid.units.is_generator[unit] or grid.units.gain[unit] > 0 else -request.mw
        yield Event(time=time, action="step", element=key, unit=unit, size=size)
    else:
        if request.option == "fault" and isinstance(model, NetworkModel):
            raise InputError(
                f"{place}: a fault needs voltages that can fall. Add --dynamics classical, or detailed."
            )
        node = grid.node_of(request.name, place)
        row = grid.bus_row(request.name, place)
        name = grid.node_name[node] if grid.kind == "graph" else grid.circuit.terminal_name[row]
        if request.option == "step":
            yield Event(time=time, action="step", element=name, node=node, size=request.mw)
            return
        yield Event(time=time, action="fault", element=name, node=node, size=fault_reactance)
        if request.end is not None:
            yield Event(time=request.end, action="clear", element=name, node=node)


def _voltage_step(model: Model, request: Request) -> Event:
    grid, place = model.grid, request.place
    if not isinstance(model, DetailedModel):
        raise InputError(f"{place}: only the detailed model has voltage regulators. Add --dynamics detailed.")
    unit = _running_unit(grid, request.name[: -len(_VREF)], place)
    if not any(each.unit == unit and each.regulates for each in model.equipment):
        raise InputError(f"{place}: {grid.units.element[unit]} has no exciter, and does not form the grid.")
    if abs(request.mw) > 1:
        raise InputError(f"{place}: this step is in per unit. Give one such as +0.02.")
    return Event(
        time=request.time, action="vref", element=grid.units.element[unit], unit=unit, size=request.mw
    )


def _is_unit(grid: Grid, key: str) -> bool:
    """Whether the name is from a table of units, even if its index is unknown."""
    table = element_key(key).partition(":")[0] + ":"
    return any(element.startswith(table) for element in grid.units.element)


def _running_unit(grid: Grid, element: str, place: str) -> int:
    unit = grid.unit_of(element, place)
    if grid.units.node[unit] < 0:
        raise InputError(f"{place}: {element} is not in service in {grid.name}. Name one that is.")
    return unit


def _conflict(event: Event, switches: Switches, trips: bool) -> str | None:
    if event.action == "open" and not switches.closed[list(event.edges)].any():
        return "open already"
    if event.action == "close" and switches.closed[list(event.edges)].all() and not trips:
        return "closed already"
    if event.unit >= 0 and switches.lost[event.unit]:
        return "lost already"
    return "faulted already" if event.action == "fault" and event.node in switches.faults else None


def _with_idle_branch(model: Model, base: Grid, element: str, place: str) -> Model:
    """The model with edges for a branch that is open in the grid, taken from a copy in which it is closed."""
    grid = model.grid
    try:
        change = change_of(base.circuit, Scenario(name=element, close=[element]), lambda: None)
        closed = to_grid(changed(base.circuit, change), has_no_state=base.ac is None)
    except InputError as error:
        raise InputError(f"{place}: {error}") from None
    new = np.flatnonzero(closed.branches.element == element)
    if (
        not len(new)
        or not np.array_equal(closed.buses.node, grid.buses.node)
        or closed.n_nodes != grid.n_nodes
    ):
        raise InputError(
            f"{place}: only a branch with a reactance between two supplied buses can be closed in a run. "
            f"Close {element} in the grid itself, and open it at 0 s."
        )
    if closed.power_flow != grid.power_flow:
        raise InputError(f"{place}: the AC power flow with {element} closed does not converge. Use dc.")
    tail, head, w = closed.tail[new], closed.head[new], closed.w[new]
    if grid.ac and closed.ac:
        # Voltages are held at those of the base case.
        ratio = np.abs(grid.ac.voltage / closed.ac.voltage)
        w = w * ratio[tail] * ratio[head]
    names = {
        item.name: np.append(getattr(grid.branches, item.name), getattr(closed.branches, item.name)[new])
        for item in fields(Branches)
    }
    extended = replace(
        grid,
        tail=np.append(grid.tail, tail),
        head=np.append(grid.head, head),
        w=np.append(grid.w, w),
        shift=np.append(grid.shift, closed.shift[new]),
        branches=Branches(**names),
        idle=tuple(branch for branch in grid.idle if branch.element != element),
    )
    if isinstance(model, NetworkModel) or not (grid.ac and closed.ac):
        return replace(model, grid=extended)
    # A line that was open at one end has been charging from the other, as a shunt that now goes.
    y_edge, stub = closed.ac.admittance[new], closed.ac.shunt - grid.ac.shunt
    y_edge[0, 0] += stub[tail[0]]
    y_edge[0, 3] += stub[head[0]]
    return replace(model, grid=extended, y_edge=np.vstack([model.y_edge, grid.ac.base_mva * y_edge]))
