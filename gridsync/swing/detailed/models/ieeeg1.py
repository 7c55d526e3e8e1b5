"""A steam turbine of up to four stages, on one shaft. K2, K4, K6 and K8 belong to a second shaft."""

from gridsync.swing.detailed.signals import ZERO, Signal
from gridsync.swing.detailed.unit import Parameters, Unit, model


@model(
    "governor",
    "JBUS M K T1 T2 T3 Uo Uc PMAX PMIN T4 K1 K2 T5 K3 K4 T6 K5 K6 T7 K7 K8",
    positive="T3",
    remote="JBUS M",
)
def ieeeg1(u: Unit, p: Parameters) -> Signal:
    valve = u.state("valve", p.PMIN, p.PMAX)
    error = u.set_point() - p.K * u.lead_lag("lead", u.speed, p.T2, p.T1) - valve
    u.rate(valve, u.limit(error / p.T3, p.Uc, p.Uo))
    steam, power = valve, ZERO
    for stage, (lag, share) in enumerate([(p.T4, p.K1), (p.T5, p.K3), (p.T6, p.K5), (p.T7, p.K7)], 1):
        steam = u.lag(f"stage{stage}", steam, lag)
        power += share * steam
    return power
