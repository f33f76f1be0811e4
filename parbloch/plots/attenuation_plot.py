"""Attenuation and phase velocity against frequency."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import StrMethodFormatter

from parbloch.analysis.scattering.curves import DB_MM_PER_NP_M, Curve
from parbloch.plots.figures import WAVE_COLORS, legend_above, new_figure
from parbloch.support.prefixes import prefixed

_FEW_POINTS = 12


def plot_attenuation(frequency: np.ndarray, curves: Mapping[str, Curve]) -> Figure:
    """Attenuation on the left. On the right, the longitudinal speed above the shear speeds."""
    figure = new_figure(9.6, 4.6)
    axes = figure.subplot_mosaic([["alpha", "fast"], ["alpha", "slow"]], sharex=True)
    size, unit = prefixed(frequency.max(), "Hz")
    x, alpha = frequency / size, axes["alpha"]
    for name, curve in curves.items():
        color, label = WAVE_COLORS[name], name.replace("_", " ").capitalize()
        _draw_curve(
            alpha, x, curve.attenuation, curve.attenuation_error, curve.reliable, color, label
        )
        if curve.reliable.any():
            theory = np.where(curve.reliable, curve.first_order, np.nan)
            alpha.plot(x, theory, "--" if len(x) > 1 else "_", color=color, linewidth=0.9)
        ax = axes["fast" if name == "longitudinal" else "slow"]
        _draw_curve(
            ax, x, curve.phase_velocity, curve.phase_velocity_error, curve.reliable, color, None
        )
    if any(curve.reliable.any() for curve in curves.values()):
        alpha.plot([], [], "--", color="0.3", linewidth=0.9, label="First-order theory")
    if not all(curve.reliable.all() for curve in curves.values()):
        alpha.plot([], [], "x", color="0.55", markersize=4, label="Not reliable")
    legend_above(alpha, columns=3)

    # A uniform solid has no attenuation, which a logarithmic axis cannot show.
    if any((curve.attenuation > 0).any() for curve in curves.values()):
        alpha.set_yscale("log", nonpositive="mask")
    in_db = alpha.secondary_yaxis(
        "right", functions=(lambda a: a * DB_MM_PER_NP_M, lambda a: a / DB_MM_PER_NP_M)
    )
    in_db.set_ylabel("dB/mm")
    alpha.set(xscale="log", xlabel=f"Frequency ({unit})", ylabel="Attenuation (Np/m)")
    axes["fast"].set(ylabel="Longitudinal speed (m/s)")
    axes["fast"].set_title("Phase velocity", fontsize=10)
    axes["slow"].set(xlabel=f"Frequency ({unit})", ylabel="Shear speed (m/s)")
    for ax in axes.values():
        ax.xaxis.set_major_formatter(StrMethodFormatter("{x:g}"))
        ax.tick_params(which="both", direction="in")
    for ax in (axes["fast"], axes["slow"]):
        ax.ticklabel_format(axis="y", useOffset=False)
    return figure


def _draw_curve(
    ax: Axes,
    x: np.ndarray,
    values: np.ndarray,
    errors: np.ndarray,
    reliable: np.ndarray,
    color: str,
    label: str | None,
) -> None:
    """Reliable values as a line with its standard error, and the others as grey crosses."""
    good = np.where(reliable, values, np.nan)
    style: dict[str, Any] = {"color": color, "linewidth": 1.5, "label": label}
    if np.count_nonzero(reliable) <= _FEW_POINTS:
        ax.errorbar(x, good, np.nan_to_num(errors), marker="o", markersize=3.5, **style)
    else:
        ax.plot(x, good, **style)
        ax.fill_between(x, good - errors, good + errors, color=color, alpha=0.25, linewidth=0)
    ax.plot(x[~reliable], values[~reliable], "x", color="0.55", markersize=4)
