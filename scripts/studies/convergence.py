"""How six bands of the fibre composites converge with the grid."""

from pathlib import Path

import numpy as np

from parbloch import Result
from parbloch.plots.figures import BLUE, GREEN, RED, legend_above, new_figure
from studies.drawing import NORMALIZED, normalized, save, save_table
from studies.runner import Runner

# The title and overrides of each series. The square's faces lie on voxel faces of every grid.
SERIES = {
    "circle": ("Circle, 55 %", []),
    "circle-plain": ("Circle, plain voxels", ["microstructure.smoothing=false"]),
    "square": (
        "Square, 56.25 %",
        ["microstructure.inclusions.0={shape: square, material: carbon, volume_fraction: 0.5625}"],
    ),
}


def solve(runner: Runner) -> dict[str, list[Result]]:
    grids = (16, 32, 64) if runner.quick else (16, 32, 64, 128, 256, 512)
    return {
        name: [
            runner.solve(
                "fibres-convergence", f"cell.grid=[{n}, {n}, 1]", *changes, variant=f"{name}-{n}"
            )
            # Both series of circles use the finest smoothed grid as their reference.
            for n in (grids[:-1] if name == "circle-plain" else grids)
        ]
        for name, (_, changes) in SERIES.items()
    }


def draw(results: dict[str, list[Result]], folder: Path) -> None:
    figure, rows = new_figure(9.6, 3.4), []
    *axes, errors = figure.subplots(1, 3)
    grids = [result.cell.grid[0] for result in results["circle"]]
    omega = {name: np.array([r.omega[0] for r in series]) for name, series in results.items()}
    for ax, name in zip(axes, ("circle", "square"), strict=True):
        first = results[name][0]
        speed = first.case["output"]["plot"]["reference_speed"]
        ax.plot(grids, normalized(first, omega[name], speed), ".-", color=BLUE, linewidth=1)
        ax.set_ylabel(NORMALIZED)
        ax.set_title(SERIES[name][0], fontsize=10)
    for (name, (title, _)), color in zip(SERIES.items(), (BLUE, RED, GREEN), strict=True):
        finest = omega[name.removesuffix("-plain")][-1]
        change = 100 * np.abs(omega[name][: len(grids) - 1] / finest - 1).max(axis=1)
        errors.semilogy(grids[:-1], change, ".-", color=color, label=title)
        rows.append([title, *(f"{value:.2g} %" for value in change)])
    errors.set_ylabel(f"Largest difference from {grids[-1]}² (%)")
    legend_above(errors, columns=2)
    for ax in (*axes, errors):
        ax.set_xscale("log", base=2)
        ax.set_xticks(grids, map(str, grids))
        ax.set_xlabel("Voxels along an edge")
    save(figure, folder / "convergence.png")
    save_table(["Fibre", *(f"{n}²" for n in grids[:-1])], rows, folder / "convergence.md")
