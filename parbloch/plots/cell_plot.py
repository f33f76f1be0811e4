"""The picture of a cell's grains."""

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import hsv_to_rgb
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from parbloch.microstructure.voxels import Grains, Microstructure
from parbloch.plots.figures import new_figure
from parbloch.plots.planes import draw_plane, other_axes, plane_edges
from parbloch.support.prefixes import prefixed, quantity

_MOST_PIXELS = 1024
_PHASE_COLORS = np.array(colormaps["tab10"](np.arange(10)))[:, :3]
# Rows: the page's right, its up, and the direction towards the viewer.
_VIEW = np.array([[-0.5, 0.866, 0], [-0.366, -0.211, 0.906], [0.785, 0.453, 0.423]])
_SHADE = (0.9, 0.75, 1.0)


def draw_cell(microstructure: Microstructure) -> Figure:
    cell, grains = microstructure.cell, microstructure.grains
    resolved = [axis for axis in range(3) if cell.grid[axis] > 1]
    figure = new_figure(5.6, 5.2) if len(resolved) > 1 else new_figure(6.4, 1.9)
    ax = figure.add_subplot()
    if len(resolved) == 3:
        _draw_faces(ax, microstructure)
    else:
        _draw_section(ax, microstructure, resolved)

    phases = np.unique(grains.phase)
    sizes = np.linalg.norm(cell.lattice[: cell.dimension], axis=1)
    title = " × ".join(quantity(size, "m") for size in sizes)
    title += f", {' × '.join(map(str, cell.grid[: cell.dimension]))} voxels"
    ax.set_title(title, fontsize=10)
    if _colored_by_phase(grains):
        legend = figure.legend(
            [Patch(color=color) for color in _PHASE_COLORS[: len(phases)]],
            ["material"] * len(phases),
            loc="outside lower center",
            ncols=min(len(phases), 4),
            frameon=False,
        )
        # The names are set afterwards, because a legend drops names that start with an underscore.
        for text, phase in zip(legend.get_texts(), phases, strict=True):
            text.set(text=grains.materials[phase].name, parse_math=False, usetex=False)
    return figure


def _draw_faces(ax: Axes, microstructure: Microstructure) -> None:
    cell = microstructure.cell
    page = cell.lattice @ _VIEW[:2].T / np.abs(cell.lattice).max()
    # Whether the viewer faces the upper end of each axis.
    upper = cell.reciprocal @ _VIEW[2] > 0
    for normal in range(3):
        axes = other_axes(normal)
        grain = _plane(microstructure, normal, cell.grid[normal] - 1 if upper[normal] else 0)
        colors = _SHADE[normal] * _colors(microstructure.grains, grain)
        draw_plane(ax, colors, grain, page[axes], page[normal] * upper[normal])
    if _colored_by_phase(microstructure.grains) and len(microstructure.grains.phase) > 1:
        _cut_corner(ax, microstructure, page, upper)
    for name, tip in zip("xyz", 0.07 * _VIEW[:2].T, strict=True):
        origin = np.array([0.04, 0.06])
        arrow = {"arrowstyle": "<-", "linewidth": 0.7, "shrinkA": 0, "shrinkB": 0}
        ax.annotate(
            name,
            tuple(origin),
            tuple(origin + 1.4 * tip),
            xycoords="axes fraction",
            ha="center",
            va="center",
            arrowprops=arrow,
        )
    ax.margins(0.16, 0.06)
    ax.set_axis_off()


def _cut_corner(
    ax: Axes, microstructure: Microstructure, page: np.ndarray, upper: np.ndarray
) -> None:
    """Open the nearest eighth of the cell, since an inclusion need not reach a face."""
    for normal in range(3):
        axes = other_axes(normal)
        grain = _plane(microstructure, normal, microstructure.cell.grid[normal] // 2)
        a, b = (
            slice(count // 2, None) if near else slice((count + 1) // 2)
            for count, near in zip(grain.shape, upper[axes], strict=True)
        )
        colors = 0.92 * _SHADE[normal] * _colors(microstructure.grains, grain[a, b])
        origin = (page[normal] + upper[axes] @ page[axes]) / 2
        draw_plane(ax, colors, grain[a, b], page[axes] / 2, origin, zorder=2)


def _draw_section(ax: Axes, microstructure: Microstructure, resolved: list[int]) -> None:
    cell = microstructure.cell
    normal = max(set(range(3)) - set(resolved))
    grain = _plane(microstructure, normal, 0)
    edges, names = plane_edges(cell, normal)
    if len(resolved) < 2:
        along = resolved[0] if resolved else 0
        edges, names = np.linalg.norm(cell.lattice[along]) * np.diag([1, 0.12]), ["xyz"[along]]
        grain = grain.reshape(-1, 1)
        ax.set_yticks([])
    metre, unit = prefixed(np.abs(edges).max(), "m")
    draw_plane(ax, _colors(microstructure.grains, grain), grain, edges / metre)
    for axis, name in zip((ax.xaxis, ax.yaxis), names, strict=False):
        axis.set_label_text(f"{name} ({unit})")


def _plane(microstructure: Microstructure, normal: int, index: int) -> np.ndarray:
    """The grains on one plane. A large plane is thinned, and read a line at a time."""
    first, second = other_axes(normal)
    grid = microstructure.cell.grid

    def lines(start: int, stop: int) -> np.ndarray:
        box = list(microstructure.whole)
        box[normal], box[first] = slice(index, index + 1), slice(start, stop)
        return microstructure.grain_map((box[0], box[1], box[2])).squeeze(normal)

    def thinned(count: int) -> np.ndarray:
        kept = min(count, _MOST_PIXELS)
        return ((np.arange(kept) + 0.5) * count / kept).astype(int)

    rows, columns = thinned(grid[first]), thinned(grid[second])
    if grid[first] * grid[second] <= _MOST_PIXELS**2:
        return lines(0, grid[first])[np.ix_(rows, columns)]
    return np.array([lines(row, row + 1)[0, columns] for row in rows.tolist()])


def _colored_by_phase(grains: Grains) -> bool:
    count = len(np.unique(grains.phase))
    one_polycrystal = count == 1 and grains.euler is not None and len(grains.phase) > 1
    return count <= len(_PHASE_COLORS) and not one_polycrystal


def _colors(grains: Grains, grain: np.ndarray) -> np.ndarray:
    # Multiples of irrational numbers give very different colours to consecutive grain numbers.
    hue, saturation, value = (grain * step % 1 for step in (0.6180340, 0.7548777, 0.5698403))
    if not _colored_by_phase(grains):
        return hsv_to_rgb(np.stack([hue, 0.3 + 0.4 * saturation, 0.75 + 0.25 * value], axis=-1))
    colors = _PHASE_COLORS[np.searchsorted(np.unique(grains.phase), grains.phase[grain])]
    return colors if grains.euler is None else colors + 0.5 * hue[..., None] * (1 - colors)
