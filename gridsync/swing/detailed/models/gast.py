"""A gas turbine, whose exhaust temperature limits its load."""

from gridsync.swing.detailed.signals import Signal
from gridsync.swing.detailed.unit import Parameters, Unit, model


@model("governor", "R T1 T2 T3 AT KT VMAX VMIN Dturb", positive="R T3")
def gast(u: Unit, p: Parameters) -> Signal:
    exhaust = u.state("exhaust")
    demand = u.limit(u.set_point() - u.speed / p.R, high=p.AT + p.KT * (p.AT - exhaust), names="- AT")
    fuel = u.lag("fuel", u.lag("valve", demand, p.T1, p.VMIN, p.VMAX), p.T2)
    u.follow(exhaust, fuel, p.T3)
    return fuel - p.Dturb * u.speed
