"""What the synchronous machines share. The stator has no dynamics and no factor of speed."""

from gridsync.swing.detailed.blocks import saturation
from gridsync.swing.detailed.signals import ZERO, Phasor, Signal, above, log
from gridsync.swing.detailed.unit import Parameters, Unit


def q_axis(u: Unit, p: Parameters, xq: Signal) -> Phasor:
    """`xq` is the saturated one at rest."""
    return u.rotor(Phasor(u.terminal.z_source.re, xq), p.H)


def flux_at_rest(u: Unit, p: Parameters) -> Signal:
    return abs(u.voltage_at_rest + Phasor(u.terminal.z_source.re, p.X2) * u.current_at_rest)


def q_share(p: Parameters) -> Signal:
    """How much less the q axis saturates."""
    return (p.Xq - p.Xl) / (p.Xd - p.Xl)


def stator(u: Unit, axis: Phasor, ed: Signal, eq: Signal, x: Signal) -> tuple[Signal, Signal]:
    """Connect the voltage (ed, eq) behind R_a + j x. Returns i_d and i_q."""
    bus = u.bus * axis.conj()
    current = (Phasor(eq, -ed) - bus) / (Phasor(u.terminal.z_source.re, x) + u.terminal.z_step_up)
    u.inject(current * axis)
    return -current.im, current.re


def shaft(u: Unit, p: Parameters, torque: Signal, *, by_power: bool = False) -> None:
    """2 H dω/dt = (P_m − D ω) / (1 + ω) − T_e. A balance of powers has no 1 + ω."""
    governed = u.ask("governor")
    u.pm = u.shown["pm"] = (u.set_point(torque) if governed is None else governed) + u.power_step
    u.rate(u.speed, ((u.pm - p.D * u.speed) / (1.0 if by_power else 1.0 + u.speed) - torque) / (2.0 * p.H))


def field_voltage(u: Unit, ifd: Signal) -> Signal:
    u.ifd = ifd
    excited = u.ask("exciter")
    u.shown["efd"] = u.set_point(ifd) if excited is None else excited
    return u.shown["efd"]


def d_axis(u: Unit, p: Parameters, eq: Signal, damper: Signal, i_d: Signal, saturated: Signal) -> None:
    """The field winding and its damper. `saturated` is the field current that saturation adds."""
    u.require(above(p.Xd1, p.Xl), "X'd must be above Xl")
    lag = eq - damper - (p.Xd1 - p.Xl) * i_d
    u.rate(damper, lag / p.Td2)
    ifd = eq + (p.Xd - p.Xd1) * (i_d + (p.Xd1 - p.X2) / (p.Xd1 - p.Xl) ** 2 * lag) + saturated
    u.rate(eq, (field_voltage(u, ifd) - ifd) / p.Td1)


def subtransient(p: Parameters, transient: Signal, damper: Signal, x: Signal) -> Signal:
    """The flux behind X″ on an axis whose transient reactance is x."""
    return transient * ((p.X2 - p.Xl) / (x - p.Xl)) + damper * ((x - p.X2) / (x - p.Xl))


def quadratic(p: Parameters, flux: Signal) -> Signal:
    """S(flux), through S(1.0) and S(1.2)."""
    return saturation(flux, (1.0, p.S10), (1.2, p.S12)) / flux


def exponential(p: Parameters, flux: Signal) -> Signal:
    return p.S10 * flux ** (log(p.S12 / p.S10) / log(ZERO + 1.2)) if p.S10 and p.S12 else ZERO
