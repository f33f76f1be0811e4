"""Drawing a plane of voxels as the parallelogram that it is."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.image import AxesImage
from matplotlib.transforms import Affine2D

from parbloch.geometry.cell import Cell


def other_axes(normal: int) -> list[int]:
    return [axis for axis in range(3) if axis != normal]


def plane_edges(cell: Cell, normal: int) -> tuple[np.ndarray, list[str]]:
    """A plane's two lattice vectors as rows in the page, (2, 2) in m, and the page's axis names."""
    axes = other_axes(normal)
    vectors = cell.lattice[axes]
    if np.abs(vectors[:, normal]).max() <= 1e-12 * np.abs(vectors).max():
        return vectors[:, axes], ["xyz"[axis] for axis in axes]
    first = f"a{'₁₂₃'[axes[0]]}"
    return np.linalg.cholesky(vectors @ vectors.T), [f"along {first}", f"across {first}"]


def draw_plane(
    ax: Axes,
    values: np.ndarray,
    grain: np.ndarray,
    edges: np.ndarray,
    origin: np.ndarray | None = None,
    zorder: int = 0,
    **style: Any,
) -> AxesImage:
    """Fill the parallelogram with (a, b) numbers or (a, b, 3) colours, and outline the grains."""
    (a, b), (c, d) = edges
    x, y = (0.0, 0.0) if origin is None else origin
    onto_page = Affine2D.from_values(a, b, c, d, x, y)
    transform = onto_page + ax.transData
    image = AxesImage(
        ax, origin="lower", interpolation="nearest", extent=(0, 1, 0, 1), transform=transform
    )
    image.set_data(values.swapaxes(0, 1))
    image.set(zorder=zorder, **style)
    ax.add_image(image)
    outline = np.array([[0, 0], [1, 0], [1, 1], [0, 1], [0, 0]])
    walls = _walls(grain)
    for points, width in ((walls, 0.35), (outline, 0.7)):
        line = onto_page.transform(points).T
        ax.plot(*line, color="0.15", linewidth=width, clip_on=False, zorder=zorder + 1)
    ax.margins(0)
    ax.set_aspect("equal")
    return image


def _walls(grain: np.ndarray) -> np.ndarray:
    """The edges between unlike voxels in the unit square, as one line broken by NaN, (n, 2)."""
    pieces = []
    for axis, ends in enumerate(([[1, 0], [1, 1]], [[0, 1], [1, 1]])):
        voxels = np.argwhere(np.diff(grain, axis=axis) != 0)
        pieces.append(voxels[:, None] + np.array([*ends, [np.nan, np.nan]]))
    walls = np.concatenate(pieces).reshape(-1, 2) / grain.shape
    # Grains of a voxel or two would vanish under their own outlines.
    return walls if len(walls) / 3 < min(0.8 * grain.size + 20, 50_000) else walls[:0]
