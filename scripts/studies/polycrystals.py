"""Three random nickel polycrystals beside the homogenised solid."""

import io
from pathlib import Path

import numpy as np
from PIL import Image, ImageOps

from parbloch import Ensemble
from parbloch.case import build_microstructure, load_case
from parbloch.plots.cell_plot import draw_cell
from parbloch.plots.figures import BLUE, GREEN, RED, legend_above, new_figure
from studies.drawing import label_path, save, save_table
from studies.runner import LARGE_GRAINS, SMALL_SOLID, Runner

MEGAHERTZ = 2e6 * np.pi  # in rad/s


def solve(runner: Runner) -> Ensemble:
    quick = [SMALL_SOLID, LARGE_GRAINS, "wavevectors.points=21"]
    return runner.solve("polycrystals", quick=quick)


def draw(cells: Ensemble, folder: Path) -> None:
    figure = new_figure(8.8, 4.2)
    picture, ax = figure.subplots(1, 2, width_ratios=(3, 4))
    grains = io.BytesIO()
    draw_cell(build_microstructure(load_case(cells.case)), "z").savefig(grains, dpi=120)
    with Image.open(grains) as image:
        ink = ImageOps.invert(image.convert("RGB")).getbbox()
        picture.imshow(image.crop(ink))
    picture.set_axis_off()

    uniform = cells.homogenized.folded_bands(cells.k_reduced, cells.bands, 2 * cells.omega.max())
    lines = ax.plot(cells.distance, uniform / MEGAHERTZ, "k", linewidth=0.6, zorder=3)
    lines[0].set_label("Homogenised solid")
    rows = []
    for number, color in enumerate((BLUE, RED, GREEN)):
        cell = cells.realizations[number]
        dots = ax.plot(cell.distance, cell.omega / MEGAHERTZ, "o", color=color, ms=2.4, mew=0)
        dots[0].set_label(f"Cell {number + 1}")
        solid, moving = cell.homogenized, cell.omega > 0
        own = solid.folded_bands(cell.k_reduced, cell.bands, 2 * cell.omega.max())
        departure = np.abs(cell.omega[moving] / own[moving] - 1).max()
        moduli = [f"{modulus / 1e9:.1f}" for modulus in (solid.young, solid.shear)]
        ratios = [f"{ratio:.3f}" for ratio in (solid.poisson, solid.zener)]
        rows.append([str(number + 1), *moduli, *ratios, f"{100 * departure:.1f} %"])
    label_path(ax, cells)
    ax.set_ylabel("Frequency (MHz)")
    legend_above(ax, columns=4)
    save(figure, folder / "polycrystals.png")
    header = ["Cell", "E (GPa)", "G (GPa)", "ν", "Zener ratio", "Largest departure of ω"]
    save_table(header, rows, folder / "polycrystals.md")
