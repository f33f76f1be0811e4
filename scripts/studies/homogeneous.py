"""Uniform epoxy in one and two dimensions, against the closed form."""

from pathlib import Path

import numpy as np

from parbloch import Result
from parbloch.materials.builtin import BUILTIN
from parbloch.plots.figures import BLUE, legend_above, new_figure
from studies.drawing import NORMALIZED, label_path, normalized, save, save_table
from studies.runner import Runner


def solve(runner: Runner) -> list[Result]:
    return [runner.solve(f"homogeneous-{dimension}d") for dimension in (1, 2)]


def wave_speeds(dimension: int) -> np.ndarray:
    """The speeds of plane waves in epoxy in m/s, slowest first."""
    epoxy = BUILTIN["epoxy"]
    young, poisson = epoxy["young"], epoxy["poisson"]
    shear = young / (2 * (1 + poisson))
    moduli = [young] if dimension == 1 else [shear, 2 * shear * (1 - poisson) / (1 - 2 * poisson)]
    return np.sqrt(np.array(moduli) / epoxy["density"])


def exact_bands(result: Result) -> np.ndarray:
    """The lowest values of c |k + xi|."""
    dimension = result.cell.dimension
    orders = np.indices([9] * dimension).reshape(dimension, -1).T - 4
    waves = result.k[:, None] + orders @ result.cell.reciprocal[:dimension]
    omega = np.linalg.norm(waves, axis=-1)[..., None] * wave_speeds(dimension)
    return np.sort(omega.reshape(len(waves), -1))[:, : result.bands]


def draw(results: list[Result], folder: Path) -> None:
    figure, rows = new_figure(8, 3.6), []
    for ax, result in zip(figure.subplots(1, 2), results, strict=True):
        dimension, exact = result.cell.dimension, exact_bands(result)
        speed = wave_speeds(dimension)[-1]
        grid = " × ".join(map(str, result.cell.grid[:dimension]))
        lines = ax.plot(result.distance, normalized(result, exact, speed), "k", linewidth=0.7)
        dots = ax.plot(result.distance, normalized(result, result.omega, speed), ".", c=BLUE, ms=4)
        lines[0].set_label("Closed form")
        dots[0].set_label(f"{grid} voxels")
        label_path(ax, result)
        ax.set_ylabel(NORMALIZED)
        legend_above(ax)
        error = np.abs(result.omega[exact > 0] / exact[exact > 0] - 1).max()
        rows.append([grid, f"{error:.1e}"])
    save(figure, folder / "homogeneous.png")
    save_table(["Voxels", "Largest relative error"], rows, folder / "homogeneous.md")
