"""A steam turbine with a reheater."""

from gridsync.swing.detailed.signals import Signal
from gridsync.swing.detailed.unit import Parameters, Unit, model


@model("governor", "R T1 VMAX VMIN T2 T3 Dt", positive="R")
def tgov1(u: Unit, p: Parameters) -> Signal:
    valve = u.lag("valve", u.set_point() - u.speed / p.R, p.T1, p.VMIN, p.VMAX)
    return u.lead_lag("reheater", valve, p.T2, p.T3) - p.Dt * u.speed
