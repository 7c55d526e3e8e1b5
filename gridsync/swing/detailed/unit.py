"""A unit as its models see it, and the catalogue of the models."""

import functools
import importlib
import pkgutil
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from gridsync.swing.detailed.blocks import Diagram
from gridsync.swing.detailed.signals import ZERO, Phasor, Signal, Value, above, constant, variable

# A machine takes an exciter, a governor and a stabiliser. A converter takes a controller, and that a plant's.
Role = Literal["machine", "exciter", "governor", "stabiliser", "converter", "controller", "plant", "source"]

SOURCES: tuple[Role, ...] = "machine", "converter", "source"  # a unit has one of these

_METER_S = 0.04  # the lag of a measured frequency
_SPEED_S = 0.1  # an error of speed counts as the angle that it adds in this time
_catalogue: dict[str, "Model"] = {}


class Parameters:
    """A model's parameters as attributes, under the names that it declares."""

    def __init__(self, names: tuple[str, ...], values: np.ndarray) -> None:
        self._signals = {name: constant(column, name) for name, column in zip(names, values.T, strict=True)}

    def __getattr__(self, name: str) -> Signal:
        return self._signals[name]


Draw = Callable[["Unit", Parameters], Any]


@dataclass(frozen=True)
class Model:
    name: str
    role: Role
    parameters: tuple[str, ...]  # in the order of a DYR record
    positive: tuple[str, ...]
    remote: tuple[str, ...]  # those that name another bus or unit, which no model can read
    draw: Draw


def model(role: Role, parameters: str, *, positive: str = "", remote: str = "") -> Callable[[Draw], Draw]:
    """Enter a function in the catalogue, under its name in upper case."""

    def enter(draw: Draw) -> Draw:
        names, positives, remotes = (tuple(each.split()) for each in (parameters, positive, remote))
        name = draw.__name__.upper()
        _catalogue[name] = Model(name, role, names, positives, remotes, draw)
        return draw

    return enter


@functools.cache
def catalogue() -> Mapping[str, Model]:
    """The models of every file in models/."""
    package = importlib.import_module("gridsync.swing.detailed.models")
    for file in pkgutil.iter_modules(package.__path__):
        importlib.import_module(f"{package.__name__}.{file.name}")
    return _catalogue


@dataclass(frozen=True, kw_only=True)
class Terminal:
    """The constants of a unit's connection, in per unit on its own base."""

    omega: float  # of the system, rad/s
    voltage: Phasor  # of its node at rest
    current: Phasor
    z_source: Phasor
    # A transformer that the power flow does not see: from the unit, this impedance and then 1 : tap.
    z_step_up: Phasor
    tap: Signal


class Unit(Diagram):
    """The diagram of units with the same models. Signals are in per unit on each unit's base."""

    # `inject` sets these.
    voltage: Phasor  # at the unit's own terminal
    current: Phasor
    vt: Signal  # |voltage|
    pe: Signal
    qe: Signal
    # A machine sets these before it asks for its controls.
    ifd: Signal  # X_ad I_fd
    pm: Signal

    def __init__(
        self,
        terminal: Terminal,
        models: Mapping[Role, tuple[Model, Parameters]],
        solved: Iterator[Signal] | None = None,
    ) -> None:
        super().__init__(solved)
        self.terminal, self.models = terminal, models
        self.node = Phasor(variable(), variable())  # its voltage
        self.power_step, self.voltage_step = variable(), variable()  # the sums of the user's steps so far
        self.bus = self.node * (1.0 / terminal.tap)
        self.current_at_rest = terminal.current * terminal.tap
        self.voltage_at_rest = (
            terminal.voltage * (1.0 / terminal.tap) + terminal.z_step_up * self.current_at_rest
        )
        self.angle = self.speed = self.h_s = ZERO  # of its rotor, if it has one
        self.asked: set[Role] = set()
        self.shown: dict[str, Signal] = {}  # in the results
        self.ask(next(role for role in SOURCES if role in models))

    def ask(self, role: Role) -> Any:
        """The output of the unit's model in this role; None if it has none."""
        if role not in self.models:
            return None
        self.asked.add(role)
        own, parameters = self.models[role]
        caller, self.model = self.model, own.name
        for name in own.parameters:
            if name in own.positive:
                self.require(above(getattr(parameters, name), 0.0), f"{name} must be above 0")
            elif name.startswith("T"):
                self.require(1.0 - above(0.0, getattr(parameters, name)), f"{name} must not be negative")
        output = own.draw(self, parameters)
        self.model = caller
        return output

    def inject(self, current: Phasor) -> None:
        self.current, self.voltage = current, self.bus + self.terminal.z_step_up * current
        self.injected = current * (1.0 / self.terminal.tap)
        power = self.voltage * current.conj()
        self.vt, self.pe, self.qe = abs(self.voltage), power.re, power.im

    def rotor(self, behind: Phasor, h_s: Value) -> Phasor:
        """Give the unit an angle, and a speed off the system's. Returns the direction of that angle.

        At rest that is the direction of the voltage `behind` an impedance. An `h_s` of 0 is infinite.
        """
        start = (self.voltage_at_rest + behind * self.current_at_rest).angle()
        self.angle, self.h_s = self.state("angle", guess=start, weight=1.0), ZERO + h_s
        self.speed = self.state("speed", weight=_SPEED_S * self.terminal.omega)
        if h_s:
            self.rate(self.angle, self.terminal.omega * self.speed)
        return Phasor.at(self.angle)

    def frequency(self) -> Signal:
        """That of the terminal voltage, off the system's, through a lag of 40 ms."""
        angle = self.state("meter", guess=self.voltage_at_rest.angle())
        rate = (self.voltage * Phasor.at(angle).conj()).im / self.at_rest(self.vt) / _METER_S
        self.rate(angle, rate)
        return rate / self.terminal.omega

    def voltage_error(self, t_r: Value = 0.0, *, stabilised: bool = True) -> Signal:
        """What enters an exciter: V_ref − V_t / (1 + s T_R) + V_S."""
        error = self.set_point(self.vt) + self.voltage_step - self.lag("Vc", self.vt, t_r)
        return error + self.stabiliser() if stabilised else error

    def stabiliser(self) -> Signal:
        output: Signal | None = self.ask("stabiliser")
        return ZERO if output is None else output
