"""The sixth mode and its strain, in a polycrystal and in its homogenised solid."""

import json
import warnings
from pathlib import Path

import numpy as np

from parbloch import Result
from parbloch.plots.figures import new_figure
from studies.drawing import save
from studies.modes import read_mode
from studies.runner import LARGE_GRAINS, SMALL_SOLID, Runner

BAND = 6
AMPLITUDE = 0.06  # of the drawn deformation, in cell edges


def solve(runner: Runner) -> dict[str, tuple[Result, Path]]:
    grains = runner.solve("sixth-mode", quick=[SMALL_SOLID, LARGE_GRAINS])
    # The last digits of the stiffness depend on the number of ranks. Rounding them off keeps the
    # case the same, so that it can be resumed.
    stiffness = np.round((grains.effective_stiffness + grains.effective_stiffness.T) / 2, -7)
    solid = json.dumps({"stiffness": stiffness.tolist(), "density": round(grains.density)})
    uniform = runner.solve(
        "sixth-mode",
        f"materials={{solid: {solid}}}",
        "microstructure={type: homogeneous, material: solid}",
        variant="homogenized",
        quick=[SMALL_SOLID],
    )
    return {
        "Homogenised": (uniform, runner.folder("sixth-mode", "homogenized")),
        "Polycrystal": (grains, runner.folder("sixth-mode")),
    }


def _section(result: Result, directory: Path, k_index: int) -> tuple[np.ndarray, np.ndarray]:
    """Complex displacement, (n, n, 3), and strain xx times L, (n, n), at y = L / 2."""
    mode = read_mode(directory, k_index, BAND, result.cell.grid)
    u, strain = (
        (mode[f"{name}_real"] + 1j * mode[f"{name}_imag"])[:, result.cell.grid[1] // 2]
        for name in ("displacement", "strain")
    )
    return u, strain[..., 0] * result.cell.lattice[0, 0]


def draw(results: dict[str, tuple[Result, Path]], folder: Path) -> None:
    figure = new_figure(6.6, 5.6)
    for k_index, row in enumerate(figure.subplots(2, 2)):
        sections = [_section(*run, k_index) for run in results.values()]
        limit = max(np.abs(strain).max() for _, strain in sections)
        for ax, title, (u, strain) in zip(row, results, sections, strict=True):
            result, n = results[title][0], len(u)
            # The uniform solid's mode is a travelling wave. Show it at the phase at which it is
            # most like the polycrystal's mode.
            phase = np.exp(1j * np.angle(np.vdot(u, sections[-1][0])))
            shift = AMPLITUDE * (phase * u).real[..., [0, 2]].transpose(2, 0, 1)
            x, z = (np.indices((n, n)) + 0.5) / n + shift
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", ".*not monotonically")  # the mesh is curved
                mesh = ax.pcolormesh(x, z, (phase * strain).real, cmap="RdBu_r")
            mesh.set_clim(-limit, limit)
            ax.set_title(f"{title}, {result.frequency[k_index, BAND - 1] / 1e6:.3f} MHz", size=10)
            ax.set(aspect="equal", xlim=(-0.07, 1.07), ylim=(-0.07, 1.07), xticks=[], yticks=[])
            ax.set_frame_on(False)
        k = ", ".join(f"{2 * value:g}" for value in result.k_reduced[k_index])
        row[0].set_ylabel(f"k = ({k}) π / L")
        figure.colorbar(mesh, ax=row, label="εxx L / max |u|", shrink=0.85)
    figure.supxlabel("The plane y = L / 2, with x to the right and z up", fontsize=9)
    save(figure, folder / "sixth-mode.png")
