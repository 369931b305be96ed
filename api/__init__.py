"""Hybrid systems for python-control: wire blocks into a `Diagram`, and `simulate` it."""

from flowjump.blocks.automata import Automaton
from flowjump.blocks.block import Block, Parts
from flowjump.blocks.channels import Channel
from flowjump.blocks.clocks import Clock, Schedule, SelfTrigger, Timer
from flowjump.blocks.control import from_control
from flowjump.blocks.corners import DeadZone, Quantizer, Saturation
from flowjump.blocks.coupling import BroadcastTrigger, GraphSchedule, LaplacianCoupling
from flowjump.blocks.delays import Delay, VariableDelay
from flowjump.blocks.error_triggers import DynamicTrigger, QuadraticTrigger, SendOnDelta
from flowjump.blocks.flows import Flow, Integrator
from flowjump.blocks.holds import Map, UnitDelay, ZeroOrderHold
from flowjump.blocks.hybrid import HybridSystem
from flowjump.blocks.logic import Dwell, Gated, Periodic, Timeout
from flowjump.blocks.lyapunov_triggers import DecayTrigger, EnvelopeTrigger
from flowjump.blocks.maps import Function, Gain, Product, Sum
from flowjump.blocks.mass import Mass
from flowjump.blocks.media import SharedMedium
from flowjump.blocks.modulators import PWM
from flowjump.blocks.monitors import DissipationMonitor, LyapunovMonitor
from flowjump.blocks.pid import PID
from flowjump.blocks.predictors import FirstOrderHold, ModelBasedHold
from flowjump.blocks.recordings import Replay
from flowjump.blocks.recurrence import Recurrence
from flowjump.blocks.resets import Counter, ResetIntegrator
from flowjump.blocks.selectors import Lookup, Switch
from flowjump.blocks.sliding import Backlash, Friction, RateLimiter
from flowjump.blocks.sources import Constant, Signal, Step
from flowjump.blocks.supply import gain_supply, ifp_supply, ofp_supply
from flowjump.blocks.triggers import Crossing, RelativeTrigger, Relay, Stop, Trigger
from flowjump.blocks.waveforms import Noise, Pulse
from flowjump.systems.analysis.equilibria import trim
from flowjump.systems.analysis.errors import AnalysisWarning, ConvergenceError
from flowjump.systems.analysis.orbits import Orbit, periodic_orbit
from flowjump.systems.analysis.regret import Regret, regret
from flowjump.systems.analysis.regret_bounds import RegretBounds, regret_bounds
from flowjump.systems.analysis.sensitivities import Sensitivity, sensitivity
from flowjump.systems.analysis.stability import stability, stability_limit
from flowjump.systems.analysis.transfer import linearize
from flowjump.systems.analysis.trigger_design import TriggerDesign, design_trigger, minimum_gap
from flowjump.systems.analysis.verdicts import Stability, StabilityLimit
from flowjump.systems.arcs.arc import Arc
from flowjump.systems.arcs.files import load
from flowjump.systems.arcs.status import Status
from flowjump.systems.diagram.diagram import Bank, Diagram
from flowjump.systems.errors import SimulationError, SimulationWarning, WiringError, ZenoWarning
from flowjump.systems.graphs import SwitchingGraph
from flowjump.systems.optimization.discretization.accelerated import adaptive_accelerated
from flowjump.systems.optimization.discretization.heavy_ball import heavy_ball_min_step
from flowjump.systems.optimization.discretization.methods import (
    triggered_heavy_ball,
    triggered_nesterov,
)
from flowjump.systems.optimization.discretization.triggered_euler import triggered_euler
from flowjump.systems.optimization.networks.ifp_design import IFPDesign, ifp_design
from flowjump.systems.optimization.networks.ifp_network import ifp_network
from flowjump.systems.optimization.objectives import Objective, TimeVaryingObjective
from flowjump.systems.optimization.online.flows import distributed_online_nesterov, online_nesterov
from flowjump.systems.optimization.online.methods import (
    adagrad,
    exponential_weights,
    follow_approximate_leader,
    gradient_flow,
    online_gradient_descent,
    online_newton_step,
)
from flowjump.systems.optimization.scipy_method import scipy_method
from flowjump.systems.optimization.tracking.intervals import tracker_min_interval
from flowjump.systems.optimization.tracking.tracker import self_triggered_tracker
from flowjump.systems.passivity.connections import (
    feedback_indices,
    feedback_stability,
    parallel_indices,
    series_indices,
)
from flowjump.systems.passivity.coupling import max_coupling_gain
from flowjump.systems.passivity.estimate import estimate_indices
from flowjump.systems.passivity.indices import ifp_index, is_passive, ofp_index
from flowjump.systems.passivity.region import check_dissipation
from flowjump.systems.passivity.report import PassivityReport, passivity_report
from flowjump.systems.passivity.results import PassivityWarning
from flowjump.systems.passivity.sampling import euler_ifp_bound, sampled_ifp_bound, sampling_loss
from flowjump.systems.passivity.sectors import (
    directional_index,
    io_index,
    relative_index,
    sector_index,
)
from flowjump.systems.plotting.arcs.events import plot_events, plot_gaps
from flowjump.systems.plotting.arcs.monitors import plot_monitor
from flowjump.systems.plotting.arcs.phase import plot_phase
from flowjump.systems.plotting.arcs.signals import plot_signals
from flowjump.systems.plotting.figures import Plot
from flowjump.systems.plotting.regret import plot_regret
from flowjump.systems.simulation.simulate import simulate
from flowjump.systems.sweeps.sweep import sweep

__version__ = "0.1.0"

__all__ = [
    "PID",
    "PWM",
    "AnalysisWarning",
    "Arc",
    "Automaton",
    "Backlash",
    "Bank",
    "Block",
    "BroadcastTrigger",
    "Channel",
    "Clock",
    "Constant",
    "ConvergenceError",
    "Counter",
    "Crossing",
    "DeadZone",
    "DecayTrigger",
    "Delay",
    "Diagram",
    "DissipationMonitor",
    "Dwell",
    "DynamicTrigger",
    "EnvelopeTrigger",
    "FirstOrderHold",
    "Flow",
    "Friction",
    "Function",
    "Gain",
    "Gated",
    "GraphSchedule",
    "HybridSystem",
    "IFPDesign",
    "Integrator",
    "LaplacianCoupling",
    "Lookup",
    "LyapunovMonitor",
    "Map",
    "Mass",
    "ModelBasedHold",
    "Noise",
    "Objective",
    "Orbit",
    "Parts",
    "PassivityReport",
    "PassivityWarning",
    "Periodic",
    "Plot",
    "Product",
    "Pulse",
    "QuadraticTrigger",
    "Quantizer",
    "RateLimiter",
    "Recurrence",
    "Regret",
    "RegretBounds",
    "RelativeTrigger",
    "Relay",
    "Replay",
    "ResetIntegrator",
    "Saturation",
    "Schedule",
    "SelfTrigger",
    "SendOnDelta",
    "Sensitivity",
    "SharedMedium",
    "Signal",
    "SimulationError",
    "SimulationWarning",
    "Stability",
    "StabilityLimit",
    "Status",
    "Step",
    "Stop",
    "Sum",
    "Switch",
    "SwitchingGraph",
    "TimeVaryingObjective",
    "Timeout",
    "Timer",
    "Trigger",
    "TriggerDesign",
    "UnitDelay",
    "VariableDelay",
    "WiringError",
    "ZenoWarning",
    "ZeroOrderHold",
    "adagrad",
    "adaptive_accelerated",
    "check_dissipation",
    "design_trigger",
    "directional_index",
    "distributed_online_nesterov",
    "estimate_indices",
    "euler_ifp_bound",
    "exponential_weights",
    "feedback_indices",
    "feedback_stability",
    "follow_approximate_leader",
    "from_control",
    "gain_supply",
    "gradient_flow",
    "heavy_ball_min_step",
    "ifp_design",
    "ifp_index",
    "ifp_network",
    "ifp_supply",
    "io_index",
    "is_passive",
    "linearize",
    "load",
    "max_coupling_gain",
    "minimum_gap",
    "ofp_index",
    "ofp_supply",
    "online_gradient_descent",
    "online_nesterov",
    "online_newton_step",
    "parallel_indices",
    "passivity_report",
    "periodic_orbit",
    "plot_events",
    "plot_gaps",
    "plot_monitor",
    "plot_phase",
    "plot_regret",
    "plot_signals",
    "regret",
    "regret_bounds",
    "relative_index",
    "sampled_ifp_bound",
    "sampling_loss",
    "scipy_method",
    "sector_index",
    "self_triggered_tracker",
    "sensitivity",
    "series_indices",
    "simulate",
    "stability",
    "stability_limit",
    "sweep",
    "tracker_min_interval",
    "triggered_euler",
    "triggered_heavy_ball",
    "triggered_nesterov",
    "trim",
]
