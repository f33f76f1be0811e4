"""The error of each band against the grid."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import NullLocator

from parbloch.plots.figures import BLUE, legend_above, new_figure


def plot_convergence(counts: np.ndarray, errors: np.ndarray, order: float) -> Figure:
    """`errors` is (grids, k, bands) and relative; `counts` is each grid's voxels along an axis."""
    figure = new_figure(5.6, 4.2)
    ax = figure.add_subplot(xscale="log", yscale="log")
    # A logarithmic axis cannot show zero, which a uniform solid gives.
    by_band = 100 * np.maximum(errors.max(axis=1), 1e-16)
    ax.plot(counts, by_band, color="0.7", linewidth=0.7)[0].set_label("Each band")
    largest = by_band.max(axis=1)
    ax.plot(counts, largest, "o-", color=BLUE, label="Largest")
    if np.isfinite(order):
        slope = 1.5 * largest[-1] * (counts[-1] / counts) ** order
        ax.plot(counts, slope, "--", color="black", linewidth=0.8, label=f"Order {order:.2f}")
    ax.set_xticks(counts, [str(count) for count in counts])
    ax.xaxis.set_minor_locator(NullLocator())
    ax.set(xlabel="Voxels along the longest axis", ylabel="Distance from the extrapolation (%)")
    ax.tick_params(which="both", direction="in", right=True)
    legend_above(ax)
    return figure
