"""A grid's swings through switchings, power steps, short circuits and the trips that follow."""

from collections.abc import Iterable, Iterator
from typing import Annotated, Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from gridsync.base.arrays import Floats, Ints, Labels, labels
from gridsync.base.errors import InputError, did_you_mean, listed
from gridsync.io.events import Timed, read_requests
from gridsync.io.tables.table import TableFormat
from gridsync.model.grid import Grid
from gridsync.model.topology import find_topology
from gridsync.studies import option
from gridsync.studies.declaration import analysis
from gridsync.studies.dynamics.disturbances import schedule
from gridsync.studies.dynamics.outcome import Simulation, rating_warnings, reason_of, status_of
from gridsync.studies.dynamics.start import started
from gridsync.studies.dynamics.swing_model import Model, Setup, bands_of, swing_model
from gridsync.studies.shared_options import (
    Coupling,
    Damping,
    DyrFile,
    FaultReactance,
    FrequencyRange,
    Inertia,
    LoadModel,
    MachineSource,
    MaxSpread,
    QLimits,
    Substitute,
    SwingModel,
    SystemFrequency,
    TripOverloads,
    VmRange,
)
from gridsync.studies.stepping import Tolerance, sample_times
from gridsync.swing.detailed.model import DetailedModel
from gridsync.swing.network_model import NetworkModel
from gridsync.swing.transient.bands import Bands
from gridsync.swing.transient.course import TOLERANCE, Course, course_of
from gridsync.swing.transient.motion import Event
from gridsync.swing.transient.record import Trace

_WATCHED = 10  # machines, and as many branches, that get columns unless others are named
_FAR_OFF = 0.05  # of the system frequency


class _Plan(NamedTuple):
    setup: Setup
    model: Model  # with the idle branches that will be closed
    opened: tuple[int, ...]  # their edges
    events: list[Event]
    watched: tuple[Ints, Ints] | None
    samples: Floats
    speed: Floats | None  # of the nodes at 0 s, if the run does not start from rest
    bands: Bands


def check_simulate(
    grid: Grid,
    *,
    until: float,
    fault_reactance: float,
    trip_overloads: bool,
    watch: str | Iterable[str] | None,
    interval: float | None,
    tolerance: float,
    start: ArrayLike | None,
    start_frequency: ArrayLike | None,
    **others: Any,
) -> _Plan:
    """Hold the arguments against the grid, and run nothing. The `others` are the events and the model's."""
    requests = [
        request
        for option in ("open", "close", "step", "fault")
        for request in read_requests(option, others.pop(option), until)
    ]
    if fault_reactance and not any(request.option == "fault" for request in requests):
        raise InputError("fault_reactance has no effect without a short circuit. Add one with --fault.")
    limits = [others.pop(name) for name in ("max_spread", "f_range", "vm_range")]
    setup, speed = started(swing_model(grid, needs_rest=start is None, **others), start, start_frequency)
    bands = bands_of(setup.model, *limits)
    if bands.vm_range and isinstance(setup.model, NetworkModel):
        raise InputError(
            "vm_range has no effect, as the network model holds its voltages. Change --dynamics."
        )
    model, opened, events = schedule(setup.model, requests, fault_reactance, trips=trip_overloads)
    names = _oscillator_names(model)
    buses = 0 if isinstance(model, NetworkModel) else len(grid.buses.id)
    samples = sample_times(
        until,
        interval,
        model.grid.n_edges + (4 if isinstance(model, DetailedModel) else 2) * len(names) + buses + 8,
    )
    return _Plan(
        setup, model, opened, events, _watched_names(model.grid, names, watch), samples, speed, bands
    )


@analysis(rehearsal=check_simulate)
def simulate(
    grid: Grid,
    *,
    until: Annotated[float, option.number("SECONDS", "When the run ends.", above=0)],
    open: Annotated[
        Timed, option.names("ELEMENT@SECONDS", "Open a branch, or lose a generator or load.")
    ] = (),
    close: Annotated[Timed, option.names("ELEMENT@SECONDS", "Close a branch.")] = (),
    step: Annotated[
        Timed,
        option.names(
            "ELEMENT=+MW@SECONDS",
            "Change the power of a generator, load or bus; gen:1.vref=+0.02@1 a voltage.",
        ),
    ] = (),
    fault: Annotated[Timed, option.names("BUS@START:END", "A short circuit; not in the network model.")] = (),
    fault_reactance: FaultReactance = 0.0,
    trip_overloads: TripOverloads = False,
    watch: Annotated[
        str | Iterable[str],
        option.names("ELEMENT|all", "A machine or branch that gets columns in the table."),
    ] = (),
    interval: Annotated[float | None, option.number("SECONDS", "Time between samples.", above=0)] = None,
    tolerance: Tolerance = TOLERANCE,
    start: ArrayLike | None = None,
    start_frequency: ArrayLike | None = None,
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
    max_spread: MaxSpread = None,
    f_range: FrequencyRange = None,
    vm_range: VmRange = None,
) -> Simulation:
    """Simulate the swings after switchings, power steps and short circuits, from rest at 0 s.

    Each event is text, or a list of texts: `open="line:7@1"` (a branch, generator or load),
    `close="line:7@1.5"`, `step="load:3=+50@1"` and, unless in the network model, `fault="7@1:1.08"`.
    With `trip_overloads` a branch opens at the moment that its flow reaches its rating.

    The network model can begin in any state: `start` has the nodes' angles in rad, and `start_frequency`
    their frequencies in rad/s off the system frequency, or one for all.
    """
    setup, model, opened, events, watched, samples, speed, bands = check_simulate(**locals())
    done = course_of(
        model,
        events,
        until,
        opened=opened,
        trip_overloads=trip_overloads,
        tolerance=tolerance,
        bands=bands,
        samples=samples,
        speed=speed,
    )
    warnings = list(_warnings(model, done, until, trip_overloads))
    if not done.events and speed is None:
        warnings.insert(0, "Nothing happens in this run. Give an event, such as --open ELEMENT@SECONDS.")
    if left := [event for event in events if event.time > done.end]:
        warnings.append(f"Not reached: {listed(f'{e.action} {e.element} at {e.time:g} s' for e in left)}.")
    return _result(setup, model.grid, done, watched, bands, warnings)


def _oscillator_names(model: Model) -> Labels:
    if isinstance(model, NetworkModel) and model.machines is None:
        return model.grid.node_name[~model.is_algebraic]
    assert model.machines is not None
    return model.machines.element


def _edge_names(grid: Grid) -> Labels:
    pairs = zip(grid.branches.element, grid.branches.winding, strict=True)
    return labels(f"{element} {winding}".strip() for element, winding in pairs)


def _watched_names(grid: Grid, names: Labels, watch: str | Iterable[str] | None) -> tuple[Ints, Ints] | None:
    """The oscillators and the edges that `watch` names; None leaves the choice to the run."""
    wanted = (
        [str(name) for name in watch] if isinstance(watch, Iterable) else [] if watch is None else [watch]
    )
    wanted = [watch] if isinstance(watch, str) else wanted
    if not wanted:
        return None
    if "all" in wanted and "all" not in names:
        return np.arange(len(names)), np.arange(grid.n_edges)
    keys = {name if name in names else grid.circuit.find(name, "--watch") or name for name in wanted}
    known = [*names, *grid.branches.element]
    if unknown := sorted(keys - set(known)):
        advice = did_you_mean(unknown[0], known) or " Name one of those, or all."
        raise InputError(f"--watch {unknown[0]}: this is no machine or branch in service.{advice}")
    rotors, edges = (
        np.flatnonzero([name in keys for name in each]) for each in (names, grid.branches.element)
    )
    return rotors, edges


def _warnings(model: Model, done: Course, until: float, trips: bool) -> Iterator[str]:
    grid = model.grid
    assert done.trace is not None
    if trips:
        yield from rating_warnings(grid, done.trace.loading[0])
    if done.cut_off.any():
        yield f"Cut off from every machine, and so without supply: {listed(grid.node_name[done.cut_off])}."
    if done.end < until:
        yield f"The run ends at {done.end:.6g} s, as synchronism is lost."
    speeds = done.trace.speed if done.split else done.trace.centre_speed
    off = np.nan_to_num(np.abs(speeds)).max(initial=0.0) / (2 * np.pi)
    if grid.kind != "graph" and off > _FAR_OFF * model.f_hz:
        guards = "Protection" if isinstance(model, DetailedModel) else "Governors and protection"
        yield f"The frequency strays by {off:.3g} Hz. {guards} would have acted long before."


def _result(
    setup: Setup,
    grid: Grid,
    done: Course,
    watched: tuple[Ints, Ints] | None,
    bands: Bands,
    warnings: list[str],
) -> Simulation:
    trace, f_hz = done.trace, setup.model.f_hz
    assert trace is not None

    def hertz(speed: Floats) -> Floats:
        return f_hz + speed / (2 * np.pi)

    time, names = pd.Index(trace.time, name="time_s"), _oscillator_names(setup.model)
    angle = pd.DataFrame(np.rad2deg(trace.angle), time, names)
    frequency = pd.DataFrame(hertz(trace.speed), time, names)
    flow = pd.DataFrame(trace.flow, time, _edge_names(grid), copy=False)
    swing = np.fmax.reduce(np.abs(trace.angle - trace.angle[0]))
    rotors, edges = watched or (_largest(swing), _largest(np.ptp(trace.flow, axis=0)))
    overall = {
        "frequency_hz": hertz(trace.centre_speed),
        "min_frequency_hz": hertz(np.fmin.reduce(trace.speed, axis=1)),
        "max_frequency_hz": hertz(np.fmax.reduce(trace.speed, axis=1)),
        "spread_degree": np.rad2deg(trace.spread),
        "r_uni": trace.r_uni,
        "loading_percent": 100 * trace.loading,
    }
    supplied = trace.vm_pu[:, ~done.cut_off & (trace.vm_pu[0] > 0)] if trace.vm_pu.size else trace.vm_pu
    if supplied.size:
        overall |= {"min_vm_pu": supplied.min(axis=1), "max_vm_pu": supplied.max(axis=1)}
    signals = {name: pd.DataFrame(values, time, names) for name, values in trace.signals.items()}
    parts = [
        pd.DataFrame(overall, time),
        angle.iloc[:, rotors].add_prefix("angle_degree:"),
        frequency.iloc[:, rotors].add_prefix("frequency_hz:"),
        flow.iloc[:, edges].add_prefix("flow_mw:"),
        *(own.iloc[:, rotors].add_prefix(f"{name}:") for name, own in signals.items()),
    ]
    machine = {
        "element": names,
        "max_swing_degree": np.rad2deg(swing),
        "min_frequency_hz": hertz(trace.lowest_speed),
        "max_frequency_hz": hertz(trace.highest_speed),
        "end_frequency_hz": hertz(trace.speed[-1]),
    }
    events = [(event.time, event.element, event.action) for event in done.events]
    status = status_of(done)
    return Simulation(
        grid=setup.model.grid,
        table=pd.concat([part.reset_index(drop=at > 0) for at, part in enumerate(parts)], axis=1),
        warnings=(*setup.warnings, *warnings),
        synchronized=None if status == "undecided" else status == "synchronized",
        status=status,
        reason="" if status == "islanded" and done.verdict.in_step is None else reason_of(done),
        acceptable=None if status == "undecided" else status == "synchronized" and not done.concerns,
        concerns=done.concerns,
        slip_s=float(done.verdict.time),
        end_s=done.end,
        islands=done.islands,
        cut_off_mw=_consumption(grid, done),
        nadir_hz=f_hz + trace.nadir / (2 * np.pi),
        nadir_s=trace.nadir_time,
        rocof_hz_per_s=trace.steepest / (2 * np.pi),
        rocof_500ms_hz_per_s=trace.steepest_mean / (2 * np.pi),
        voltage_recovery_s=_recovery(done, supplied, bands),
        estimated=setup.estimated,
        events=pd.DataFrame(events, columns=["time_s", "element", "action"]).astype({"time_s": float}),
        machine=pd.DataFrame(machine),
        branch=_branch_table(grid, trace),
        angle_degree=angle,
        frequency_hz=frequency,
        flow_mw=flow,
        vm_pu=_bus_voltages(grid, trace.vm_pu, time),
        efd_pu=signals.get("efd_pu", pd.DataFrame(index=time)),
        pm_mw=signals.get("pm_mw", pd.DataFrame(index=time)),
        _joined=trace.joined,
        _setup=setup,
    )


def _recovery(done: Course, vm_pu: Floats, bands: Bands) -> float:
    """From the last event until no voltage is below its band any more; NaN if that is never."""
    assert done.trace is not None
    if not vm_pu.size:
        return np.nan
    times, short = done.trace.time, (bands.voltages(vm_pu[0])[0] - vm_pu).max(axis=1)
    if short[-1] > 0 or not (short > 0).any():
        return np.nan if short[-1] > 0 else 0.0
    last = np.flatnonzero(short > 0)[-1]
    back = np.interp(0.0, -short[last : last + 2], times[last : last + 2])
    return max(float(back) - max((event.time for event in done.events), default=0.0), 0.0)


def _bus_voltages(grid: Grid, vm_pu: Floats, time: pd.Index) -> pd.DataFrame:
    """A column for each supplied bus. Buses that were merged across a tap differ by its ratio."""
    if not vm_pu.shape[1]:
        return pd.DataFrame(index=time)
    rows = np.flatnonzero(grid.buses.node >= 0)
    ratio = np.abs(find_topology(grid.circuit).ratio[rows])
    buses = pd.Index(grid.buses.id[rows].tolist(), name="bus")
    return pd.DataFrame(vm_pu[:, grid.buses.node[rows]] * ratio, time, buses, copy=False)


def _largest(size: Floats) -> Ints:
    return np.sort(np.argsort(-size, kind="stable")[:_WATCHED])


def _consumption(grid: Grid, done: Course) -> float:
    if grid.kind == "graph":
        return float(np.maximum(-grid.p[done.cut_off], 0).sum())
    units = grid.units
    return float(np.maximum(-units.p_mw[(units.node >= 0) & done.cut_off[units.node]], 0).sum())


def _branch_table(grid: Grid, trace: Trace) -> pd.DataFrame:
    branches = grid.branches
    return pd.DataFrame(
        {
            "element": branches.element,
            "winding": branches.winding,
            "from_bus": branches.from_bus,
            "to_bus": branches.to_bus,
            "start_flow_mw": trace.flow[0],
            "end_flow_mw": trace.flow[-1],
            "max_flow_mw": trace.peak_flow,
            "max_loading_percent": 100 * trace.peak_flow / branches.rating_mw,
        }
    )
