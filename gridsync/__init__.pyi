# The one list of public names. Editors read it, and so does the package, to import each on first use.
# A function that is marked @analysis is also a command. The help lists those in this order.

# isort: off
from gridsync.studies.planning.analyze import analyze as analyze
from gridsync.studies.planning.rank import rank as rank
from gridsync.studies.planning.outages import outages as outages
from gridsync.studies.planning.screening.screen import screen as screen
from gridsync.studies.planning.whatif import whatif as whatif
from gridsync.studies.planning.headroom import headroom as headroom
from gridsync.studies.planning.reinforce.study import reinforce as reinforce
from gridsync.studies.dynamics.machines import machines as machines
from gridsync.studies.dynamics.modes import modes as modes
from gridsync.studies.dynamics.simulate import simulate as simulate
from gridsync.studies.dynamics.cct import cct as cct
from gridsync.studies.dynamics.basin import basin as basin
from gridsync.studies.oscillators.sweep import sweep as sweep
from gridsync.studies.oscillators.states import states as states
from gridsync.studies.oscillators.noise import noise as noise
# isort: on

from gridsync.base.errors import GridsyncError as GridsyncError
from gridsync.base.errors import InputError as InputError
from gridsync.base.errors import SolverError as SolverError
from gridsync.io.graph.plain import from_networkx as from_networkx
from gridsync.io.load import cases as cases
from gridsync.io.load import load as load
from gridsync.io.pandapower.net import from_pandapower as from_pandapower
from gridsync.io.pandapower.profiles import profile_points as profile_points
from gridsync.io.tables.table import TableFormat as TableFormat
from gridsync.model.grid import Grid as Grid
from gridsync.model.scenario import Scenario as Scenario
from gridsync.report.headroom import plot_headroom as plot_headroom
from gridsync.report.kuramoto import plot_kuramoto as plot_kuramoto
from gridsync.report.kuramoto import plot_states as plot_states
from gridsync.report.kuramoto import plot_sweep as plot_sweep
from gridsync.report.noise import plot_noise as plot_noise
from gridsync.report.planning import plot_outages as plot_outages
from gridsync.report.planning import plot_scenarios as plot_scenarios
from gridsync.report.ranking import plot_ranking as plot_ranking
from gridsync.report.ranking import plot_timeline as plot_timeline
from gridsync.report.reinforcement import plot_reinforcement as plot_reinforcement
from gridsync.report.screening import plot_duration as plot_duration
from gridsync.report.screening import plot_screen as plot_screen
from gridsync.report.steady import plot_curve as plot_curve
from gridsync.report.steady import plot_map as plot_map
from gridsync.report.steady import plot_spectrum as plot_spectrum
from gridsync.report.swing import plot_modes as plot_modes
from gridsync.report.swing import plot_simulation as plot_simulation
from gridsync.report.voltage import plot_pv_curve as plot_pv_curve
from gridsync.report.withstand import plot_basin as plot_basin
from gridsync.report.withstand import plot_basin_plane as plot_basin_plane
from gridsync.report.withstand import plot_cct as plot_cct
from gridsync.report.write import write_report as write_report
from gridsync.studies.oscillators.kuramoto import kuramoto as kuramoto
from gridsync.studies.oscillators.order_parameters import r_kuramoto as r_kuramoto
from gridsync.studies.oscillators.order_parameters import r_link as r_link
from gridsync.studies.oscillators.order_parameters import r_mf as r_mf
from gridsync.studies.oscillators.order_parameters import r_net as r_net
from gridsync.studies.oscillators.order_parameters import r_uni as r_uni
from gridsync.studies.planning.critical import critical_coupling as critical_coupling
from gridsync.studies.planning.limits import ac_limit as ac_limit
from gridsync.studies.planning.variant import variant as variant
from gridsync.studies.result import Result as Result
from gridsync.study_file.run import study as study

__version__: str
