"""The epoxy/carbon bilayer at four resolutions, against the exact relation, and its modes."""

from pathlib import Path

import numpy as np
from scipy.optimize import brentq

from parbloch import Result
from parbloch.materials.builtin import BUILTIN
from parbloch.plots.figures import BLUE, GREEN, RED, legend_above, new_figure
from studies.drawing import NORMALIZED, label_path, normalized, save, save_table
from studies.modes import read_mode
from studies.runner import Runner

GRIDS = (16, 32, 64, 256)
YOUNG = np.array([BUILTIN[name]["young"] for name in ("epoxy", "carbon")])
DENSITY = np.array([BUILTIN[name]["density"] for name in ("epoxy", "carbon")])


def solve(runner: Runner) -> dict[Path, Result]:
    return {
        runner.folder("bilayer", str(n)): runner.solve(
            "bilayer",
            f"cell.grid=[{n}]",
            *([] if n == GRIDS[-1] else ["output.modes=null"]),
            variant=str(n),
        )
        for n in GRIDS
    }


def exact_bands(result: Result) -> np.ndarray:
    """The roots of cos kL = cos a cos b - (p + 1/p) sin a sin b / 2, for equal layers."""
    length = result.cell.lattice[0, 0]
    delay = length / 2 / np.sqrt(YOUNG / DENSITY)
    ratio = np.divide(*np.sqrt(YOUNG * DENSITY))

    def mismatch(omega: np.ndarray, k: float) -> np.ndarray:
        a, b = omega * delay[0], omega * delay[1]
        trace = np.cos(a) * np.cos(b) - (ratio + 1 / ratio) / 2 * np.sin(a) * np.sin(b)
        return trace - np.cos(k * length)

    scan = np.linspace(0, (result.bands + 1) * np.pi / delay.sum(), 2000)
    bands = []
    for k in result.k[:, 0]:
        changes = np.flatnonzero(np.diff(np.sign(mismatch(scan, k))))[: result.bands]
        bands.append([brentq(mismatch, scan[i], scan[i + 1], args=(k,)) for i in changes])
    return np.array(bands)


def draw(results: dict[Path, Result], folder: Path) -> None:
    speed = np.sqrt(YOUNG.mean() / DENSITY.mean())
    figure, rows = new_figure(8.4, 3.6), []
    axes = figure.subplots(1, len(results), sharey=True)
    for ax, result in zip(axes, results.values(), strict=True):
        exact = exact_bands(result)
        lines = ax.plot(result.distance, normalized(result, exact, speed), "k", linewidth=0.7)
        dots = ax.plot(result.distance, normalized(result, result.omega, speed), ".", c=BLUE, ms=4)
        lines[0].set_label("Exact")
        dots[0].set_label(f"{result.cell.grid[0]} voxels")
        label_path(ax, result)
        legend_above(ax)
        error = np.abs(result.omega[1:] / exact[1:] - 1).max(axis=0)
        rows.append([str(result.cell.grid[0]), *(f"{value:.1e}" for value in error)])
    axes[0].set_ylabel(NORMALIZED)
    save(figure, folder / "bilayer.png")
    bands = [f"Band {band + 1}" for band in range(len(rows[0]) - 1)]
    save_table(["Voxels", *bands], rows, folder / "bilayer.md")
    _draw_modes(*list(results.items())[-1], folder)


def _draw_modes(directory: Path, result: Result, folder: Path) -> None:
    figure = new_figure(6, 3.2)
    ax = figure.add_subplot()
    x = (np.arange(result.cell.grid[0]) + 0.5) / result.cell.grid[0]
    for band, color in ((1, BLUE), (3, GREEN), (6, RED)):
        mode = read_mode(directory, len(result.k) - 1, band, result.cell.grid)
        ax.plot(x, mode["displacement_real"][:, 0, 0, 0], color=color, label=f"Band {band}")
    ax.axvspan(0.5, 1, color="0.9", linewidth=0, zorder=0, label="Carbon")
    ax.set(xlim=(0, 1), xlabel="x / L", ylabel="Displacement at k = π / L")
    legend_above(ax, columns=4)
    save(figure, folder / "bilayer-modes.png")
