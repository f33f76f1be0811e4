"""Inverse pole figures, and the key to the colours of crystal directions."""

from itertools import pairwise

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.image import AxesImage
from matplotlib.patches import Polygon

from parbloch.analysis.poles import (
    SECTORS,
    Symmetry,
    elastic_symmetry,
    into_sector,
    pole_colors,
    stereographic,
)
from parbloch.materials.rotations import euler_to_matrix
from parbloch.microstructure.voxels import Grains
from parbloch.plots.figures import BLUE, new_figure

_MOST_PHASES = 4
_MOST_DOTS = 20_000
_HEMISPHERE = {"[100]": (1, 0, 0), "[010]": (0, 1, 0), "[−100]": (-1, 0, 0), "[0−10]": (0, -1, 0)}


def draw_inverse_poles(grains: Grains) -> Figure:
    """A row for each of the phases with the most grains. Isotropic phases have no texture."""
    present, counts = np.unique(grains.phase, return_counts=True)
    phases = present[np.argsort(-counts, kind="stable")]
    symmetry = {phase: elastic_symmetry(grains.materials[phase].stiffness) for phase in phases}
    textured = [phase for phase in phases if symmetry[phase] != "isotropic"] or list(phases)
    shown = textured[:_MOST_PHASES]

    figure = new_figure(8.4, 2.8 * len(shown))
    if len(textured) > len(shown):
        figure.suptitle(f"{len(shown)} of {len(textured)} materials", fontsize=10)
    for phase, row in zip(shown, figure.subplots(len(shown), 3, squeeze=False), strict=True):
        members = np.flatnonzero(grains.phase == phase)
        caption = f"{len(members)} grain{'s' * (len(members) != 1)}"
        if len(members) > _MOST_DOTS:
            members = np.random.default_rng(0).choice(members, _MOST_DOTS, replace=False)
            caption = f"{_MOST_DOTS} of {caption}"
        euler = np.zeros((1, 3)) if grains.euler is None else grains.euler[members]
        # Row i of R holds the crystal components of sample axis i.
        poles = stereographic(into_sector(euler_to_matrix(euler), symmetry[phase]))
        size = float(np.clip(70 / np.sqrt(len(poles)), 0.8, 5))
        for axis, ax in enumerate(row):
            _draw_sector(ax, symmetry[phase])
            ax.plot(*poles[:, axis].T, "o", color=BLUE, markersize=size, mew=0, alpha=0.7)
            ax.set_title(f"Sample {'xyz'[axis]}", fontsize=10)
        row[0].text(
            -0.06,
            0.5,
            f"{grains.materials[phase].name}, {caption}",
            transform=row[0].transAxes,
            rotation=90,
            ha="center",
            va="center",
            parse_math=False,
            usetex=False,
        )
    return figure


def draw_color_key(ax: Axes, symmetry: Symmetry) -> None:
    """The sector, with each direction in the colour that `pole_colors` gives it."""
    outline = _draw_sector(ax, symmetry)
    (left, bottom), (right, top) = outline.min(axis=0), outline.max(axis=0)
    x, y = np.meshgrid(np.linspace(left, right, 160), np.linspace(bottom, top, 160))
    directions = np.stack([2 * x, 2 * y, 1 - x**2 - y**2], axis=-1)  # undoes the projection
    image = AxesImage(ax, origin="lower", extent=(left, right, bottom, top))
    image.set_data(pole_colors(directions, symmetry))
    image.set_clip_path(Polygon(outline, transform=ax.transData))
    ax.add_image(image)


def _draw_sector(ax: Axes, symmetry: Symmetry) -> np.ndarray:
    """Returns the outline, (points, 2)."""
    sector = SECTORS.get(symmetry, _HEMISPHERE)
    corners = np.array(list(sector.values()), dtype=float)
    arcs = [np.linspace(start, end, 40) for start, end in pairwise([*corners, corners[0]])]
    outline = stereographic(np.concatenate(arcs))
    ax.plot(*outline.T, color="black", linewidth=0.8)
    for label, (x, y) in zip(sector, stereographic(corners), strict=True):
        above = y > 1e-9
        # Where the sector goes on below a corner, its label moves out to the side.
        side = int(np.sign(x - 1e-3)) if abs(y) <= 1e-9 and corners[:, 1].min() < 0 else 0
        ax.annotate(
            label,
            (x, y),
            (3 * side, 5 if above else -5),
            textcoords="offset points",
            ha=("right", "center", "left")[side + 1],
            va="bottom" if above else "top",
            fontsize=8,
            bbox={"facecolor": "white", "edgecolor": "none", "pad": 0.5},
        )
    ax.set_aspect("equal")
    ax.margins(0.13)
    ax.set_axis_off()
    return outline
