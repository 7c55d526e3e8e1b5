"""A water turbine on a rigid penstock, with a transient droop."""

from gridsync.swing.detailed.signals import Signal, higher
from gridsync.swing.detailed.unit import Parameters, Unit, model

_LEAKAGE = 1e-3  # of a closed gate, whose head would be infinite


@model("governor", "R r Tr Tf Tg VELM GMAX GMIN TW At Dturb qNL", positive="r Tr Tf VELM TW At")
def hygov(u: Unit, p: Parameters) -> Signal:
    start = u.pe / p.At + p.qNL
    wanted, error = u.state("servo", p.GMIN, p.GMAX, guess=start), u.state("filter")
    slope = (u.set_point(p.R * start) - u.speed - p.R * wanted - error) / p.Tf
    u.rate(error, slope)
    u.rate(wanted, u.limit((error / p.Tr + slope) / p.r, -p.VELM, p.VELM))
    gate, flow = u.lag("gate", wanted, p.Tg), u.state("flow", guess=higher(start, _LEAKAGE))
    head = (flow / higher(gate, _LEAKAGE)) ** 2
    u.rate(flow, (1.0 - head) / p.TW)
    return p.At * head * (flow - p.qNL) - p.Dturb * gate * u.speed
