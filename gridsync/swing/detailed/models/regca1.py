"""WECC's grid-following converter: a source of current.

In PSS/E the current follows the terminal voltage at once, which has no solution where a fault cuts the unit
off from every source of voltage. Here it follows in 0.5 ms, and its angle ever more slowly at low voltage.
"""

import numpy as np

from gridsync.swing.detailed.signals import Phasor, Value, above, choose, clip, higher, lower
from gridsync.swing.detailed.unit import Parameters, Unit, model

_TRACKING_S = 5e-4
_STEEP = 100.0  # pu of current for each pu of voltage: above Brkpt the limit is soon out of reach
_ANY_RATE = 1e9


@model(
    "converter",
    "Lvplsw Tg Rrpwr Brkpt Zerox Lvpl1 Volim Lvpnt1 Lvpnt0 Iolim Tfltr Khv Iqrmax Iqrmin Accel",
    positive="Tg Rrpwr",
)
def regca1(u: Unit, p: Parameters) -> None:
    u.require(above(1e-20, u.terminal.z_step_up.square()), "RT and XT of its generator must be 0")
    u.require(above(p.Lvpnt1, p.Lvpnt0), "Lvpnt1 must be above Lvpnt0")
    v, start = abs(u.bus), u.voltage_at_rest * u.current_at_rest.conj()
    most: Value = np.inf
    if p.Lvplsw:
        u.require(above(p.Brkpt, p.Zerox), "Brkpt must be above Zerox")
        vf = u.lag("Vf", v, p.Tfltr)
        most = p.Lvpl1 * higher(vf - p.Zerox, 0.0) / (p.Brkpt - p.Zerox) + _STEEP * higher(vf - p.Brkpt, 0.0)
    ip = u.state("Ip", high=most, names="- Lvpl1", guess=start.re, weight=0.3)
    iq = u.state("Iq", guess=start.im, weight=0.3)
    angle = u.state("tracker", guess=u.voltage_at_rest.angle())
    axis = Phasor.at(angle)
    u.rate(angle, (u.bus * axis.conj()).im * u.bus.square() / _TRACKING_S)
    u.conditions.append(angle - u.voltage_at_rest.angle())

    sensed = u.lag("Vm", v, _TRACKING_S)
    active = ip * clip((sensed - p.Lvpnt0) / (p.Lvpnt1 - p.Lvpnt0), 0.0, 1.0)
    reactive = u.limit(iq - p.Khv * higher(sensed - p.Volim, 0.0), low=p.Iolim)
    u.inject(Phasor(active, -reactive) * axis)

    ip_command, iq_command = u.ask("controller") or (u.set_point() + u.power_step, u.set_point())
    u.rate(ip, lower((ip_command - ip) / p.Tg, p.Rrpwr))
    # The rate of recovery is limited only on the side of the reactive power at rest.
    rising = choose(above(start.im, 0.0) * above(p.Iqrmax, 0.0), p.Iqrmax, _ANY_RATE)
    falling = choose(above(0.0, start.im) * above(0.0, p.Iqrmin), p.Iqrmin, -_ANY_RATE)
    u.rate(iq, u.limit((iq_command - iq) / p.Tg, falling, rising))
