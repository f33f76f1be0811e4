"""Plots of the density of states, the long-wave speeds and the unfolded dispersion."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter, StrMethodFormatter

from parbloch.analysis.equivalent import Homogenized
from parbloch.analysis.scatter import UnfoldedScatter
from parbloch.analysis.states import DensityOfStates
from parbloch.analysis.unfolding import Unfolded
from parbloch.plots.figures import BLUE, WAVE_COLORS, PlotOptions, legend_above, new_figure
from parbloch.support.prefixes import prefixed


def plot_states(states: DensityOfStates, options: PlotOptions) -> Figure:
    figure = new_figure(6.0, 3.8)
    ax = figure.add_subplot()
    unit, label = options.frequency_axis(states.edges[-1])
    edges, density = states.edges / unit, states.density * unit
    ax.stairs(density, edges, fill=True, color=BLUE, alpha=0.25)
    ax.stairs(density, edges, baseline=None, color=BLUE)
    name = options.frequency_unit(states.edges[-1])[1]
    ax.set(xlim=(0, edges[-1]), ylim=(0, None), xlabel=label, ylabel=f"States per cell, per {name}")
    ax.tick_params(direction="in", right=True)
    return figure


def plot_speeds(solid: Homogenized) -> Figure:
    """The speeds as the direction turns from x to y to -x in 2D, or from x to y to z to x in 3D."""
    if solid.cell.dimension == 3:
        stops, labels = np.eye(3)[[0, 1, 2, 0]], ["x", "y", "z", "x"]
    else:
        stops, labels = np.array([[1, 0, 0], [0, 1, 0], [-1, 0, 0]]), ["x", "y", "−x"]
    turns = np.linspace(0, len(stops) - 1, 60 * (len(stops) - 1) + 1)
    leg = np.minimum(turns.astype(int), len(stops) - 2)
    angle = np.pi / 2 * (turns - leg)[:, None]
    directions = np.cos(angle) * stops[leg] + np.sin(angle) * stops[leg + 1]
    speed, voigt, reuss = (one.speeds(directions).T for one in (solid, *solid.bounds))

    figure = new_figure(6.0, 3.8)
    ax = figure.add_subplot()
    for wave, name in enumerate(solid.polarizations):
        color = WAVE_COLORS[name]
        dashes = "--" if name == "fast_shear" else "-"
        ax.plot(turns, speed[wave], dashes, color=color, label=_title(name))
        ax.fill_between(turns, reuss[wave], voigt[wave], color=color, alpha=0.15, linewidth=0)
    ax.fill_between([], [], color="0.85", label="Reuss to Voigt")
    ax.set_xticks(range(len(stops)), labels)
    ax.set(xlim=(0, turns[-1]), xlabel="Direction of travel", ylabel="Long-wave speed (m/s)")
    ax.tick_params(direction="in", right=True)
    ax.grid(axis="x", color="0.5", linewidth=0.6)
    legend_above(ax, columns=4)
    return figure


def plot_unfolding(
    unfolded: Unfolded | UnfoldedScatter,
    names: Sequence[str],
    line: np.ndarray,
    options: PlotOptions,
) -> Figure:
    """`names` are those of the polarisations, and `line` is the direction of unfolding."""
    figure = new_figure(10.5, 3.7)
    dispersion, phase, group = axes = figure.subplots(1, 3)
    if isinstance(unfolded, Unfolded):
        firm, weak = unfolded.supported, "Weak support"
        values = [unfolded.omega, unfolded.phase_velocity, unfolded.group_velocity]
        spreads: list[np.ndarray | None] = [None] * 3
    else:
        firm, weak = unfolded.count == unfolded.count.max(), "Not in every realization"
        pooled = unfolded.omega, unfolded.phase_velocity, unfolded.group_velocity
        values, spreads = [one.mean for one in pooled], [one.std for one in pooled]
    unit, label = options.frequency_axis(values[0].max())
    # The unit suits the longest wave. A smaller one would make the tick labels overlap.
    metre, length = prefixed(float(unfolded.wavelength.max()), "m")
    abscissae = [unfolded.wavenumber * metre, *[unfolded.wavelength / metre] * 2]

    for ax, x, y, spread, size in zip(axes, abscissae, values, spreads, (unit, 1, 1), strict=True):
        for wave, name in enumerate(names):
            own = unfolded.polarization == wave
            # Where the two shear waves coincide, the larger dot still shows.
            dot = 4.5 if name == "slow_shear" else 3
            style: dict[str, Any] = {"color": WAVE_COLORS[name], "markersize": dot}
            ax.plot(x[own & firm], y[own & firm] / size, "o", mew=0, label=_title(name), **style)
            ax.plot(x[own & ~firm], y[own & ~firm] / size, "o", mfc="none", mew=0.4, **style)
            if spread is not None:
                low, high = (y - spread)[own] / size, (y + spread)[own] / size
                ax.vlines(x[own], low, high, color=WAVE_COLORS[name], alpha=0.3, linewidth=0.8)
        ax.tick_params(which="both", direction="in", right=True)
    if not firm.all():
        dispersion.plot([], [], "o", color="0.3", ms=3, mfc="none", mew=0.4, label=weak)

    dispersion.set(xlim=(0, None), ylim=(0, None), xlabel=f"Wave number (rad/{length})")
    dispersion.set_ylabel(label, fontsize=8 if options.units == "normalized" else None)
    few_decades = abscissae[1].max() < 120 * abscissae[1].min()
    for ax, name in ((phase, "Phase"), (group, "Group")):
        ax.set(xscale="log", xlabel=f"Wavelength ({length})", ylabel=f"{name} velocity (m/s)")
        ax.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if few_decades else (1,)))
        ax.xaxis.set_major_formatter(StrMethodFormatter("{x:g}"))
        ax.xaxis.set_minor_formatter(NullFormatter())
        # Without this, rounding noise on a constant speed would fill the axis.
        low, high = ax.get_ylim()
        margin = max(0.02 * abs(high) - (high - low), 0) / 2
        ax.set_ylim(low - margin, high + margin)
    direction = ", ".join(f"{round(v, 3) + 0.0:g}" for v in line)
    figure.legend(
        *dispersion.get_legend_handles_labels(),
        title=f"Waves along ({direction})",
        loc="outside upper center",
        ncols=4,
        frameon=False,
        fontsize=9,
        markerscale=1.6,
    )
    return figure


def _title(name: str) -> str:
    return name.replace("_", " ").capitalize()
