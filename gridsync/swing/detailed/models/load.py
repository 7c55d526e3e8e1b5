"""A load whose P and Q grow with |V| to the power 0, 1 or 2. No DYR record stands for it."""

from gridsync.swing.detailed.signals import Phasor, Signal, above, choose, exp, higher, lower
from gridsync.swing.detailed.unit import Parameters, Unit, model

_LOWEST_POWER_PU = 0.7
_LOWEST_CURRENT_PU = 0.5


@model("source", "P Q P_exponent Q_exponent V")
def _load(u: Unit, p: Parameters) -> None:
    """It injects P + j Q at the voltage V."""
    v = u.instant("V", abs(u.bus))
    g = (p.P + u.power_step) * _admittance(v, p.P_exponent) / (_admittance(p.V, p.P_exponent) * p.V**2)
    b = p.Q * _admittance(v, p.Q_exponent) / (_admittance(p.V, p.Q_exponent) * p.V**2)
    u.inject(Phasor(g, -b) * u.bus)


def _admittance(v: Signal, exponent: Signal) -> Signal:
    """Neither a power nor a current can be kept up in a fault. The first turns into an impedance."""
    if int(exponent) != 1:
        return (1.0 / higher(v, _LOWEST_POWER_PU)) ** (2.0 - exponent)
    low = higher(v, 1e-3)
    fading = 1.502 * 1.769 * low**0.769 * exp(-1.502 * low**1.769)
    return choose(above(v, _LOWEST_CURRENT_PU), 1.0, lower(fading, 1.0)) / low
