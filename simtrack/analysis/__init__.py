"""Figures and reports. Each `plot_` function draws on `ax`, or on a new pyplot figure, and returns it."""

from simtrack.analysis.loads import plot_loads
from simtrack.analysis.paths import plot_paths
from simtrack.analysis.report import write_report
from simtrack.analysis.series import (
    plot_charge,
    plot_clearance,
    plot_cost,
    plot_coverage,
    plot_lyapunov,
    plot_metric,
    plot_response_times,
    plot_separation,
    plot_step_time,
    plot_tracking_error,
)
from simtrack.analysis.snapshots import plot_snapshot

__all__ = [
    "plot_charge",
    "plot_clearance",
    "plot_cost",
    "plot_coverage",
    "plot_loads",
    "plot_lyapunov",
    "plot_metric",
    "plot_paths",
    "plot_response_times",
    "plot_separation",
    "plot_snapshot",
    "plot_step_time",
    "plot_tracking_error",
    "write_report",
]
