"""Lists of orientations: VPSC textures, Neper .ori files and plain tables."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from parbloch.errors import InputError
from parbloch.readers.common.options import AngleUnit
from parbloch.readers.common.orientations import WIDTHS, to_bunge, unit_name
from parbloch.readers.formats import about_file
from parbloch.readers.textures import vpsc
from parbloch.readers.textures.angle_table import Columns, read_columns
from parbloch.support.text import read_text


@dataclass(frozen=True, eq=False)
class TextureList:
    euler: np.ndarray  # (n, 3) Bunge angles in degrees
    weights: np.ndarray  # (n,) volume fractions
    note: str  # for the log


def read_texture(
    path: Path,
    descriptor: str | None = None,
    convention: str | None = None,
    angle_unit: AngleUnit | None = None,
    block: int | None = None,
) -> TextureList:
    """Read a list of orientations. The arguments are the keys of `texture`, or None."""
    text = read_text(path)
    with about_file(path):
        headers = vpsc.find_headers(text)
        if headers:
            columns = vpsc.read_block(text, headers, block)
        elif block is not None:
            raise InputError("block applies only to a VPSC file; remove that key")
        elif descriptor is None and path.suffix.lower() == ".ori":
            raise InputError(
                "a .ori file does not say how it describes orientations, and Rodrigues vectors "
                f"can pass for angles. Add descriptor: one of {', '.join(WIDTHS)} "
                "(Neper's default is rodrigues)"
            )
        else:
            columns = read_columns(text, descriptor)
        if descriptor not in (None, columns.descriptor):
            raise InputError(f"the file says it holds {columns.descriptor}; remove descriptor")
        unit = angle_unit or columns.angle_unit
        euler = to_bunge(columns.values, columns.descriptor, unit, convention == "active")
        weights, weighting = _volume_fractions(columns, euler)
    note = f"read {path.name}: {columns.kind}, {len(euler)} orientations as {columns.descriptor}"
    if columns.descriptor.startswith(("euler", "axis")):
        note += f" in {unit_name('deg', unit)}"
    if convention:
        sense = "inverted" if convention == "active" else "taken as Bunge's rotation"
        note += (
            f", {convention} ({sense}; "
            "Neper before 4.10 exchanges the two words active and passive)"
        )
    return TextureList(euler, weights, f"{note}, {weighting}")


def _volume_fractions(columns: Columns, euler: np.ndarray) -> tuple[np.ndarray, str]:
    """The (n,) weights, normalised to sum to 1, and a phrase for the log on how they were made."""
    weights = columns.weights
    if weights is None:
        return np.full(len(euler), 1 / len(euler)), "equal weights"
    if not ((weights >= 0) & (weights < 1e100)).all() or not weights.any():
        raise InputError(
            "its weights must be finite, not negative and not all zero; "
            "check that the column after the orientation holds weights"
        )
    weighting = "weights normalised"
    if columns.is_density:
        weights = weights * _box_volumes(euler)
        weighting = "ODF values weighted by the volume of each box of their grid"
    if not weights.any():
        raise InputError("its ODF is zero everywhere; check the last column")
    return weights / weights.sum(), weighting


def _box_volumes(euler: np.ndarray) -> np.ndarray:
    """The (n,) volume in orientation space of the box around each node of a regular ODF grid.

    `euler` is (n, 3) Bunge angles in degrees. The volume element is sin(Phi) dphi1 dPhi dphi2, and
    the volumes are correct up to a common factor.
    """
    volumes = np.ones(len(euler))
    nodes = [np.unique(angles.round(3), return_inverse=True) for angles in euler.T]
    if np.prod([len(levels) for levels, _ in nodes], dtype=float) != len(euler):
        raise InputError(
            "its last column holds ODF values, but its angles do not fill a regular grid, so "
            "their volumes are unknown; export on a regular grid, or call the column weight"
        )
    for axis, (levels, index) in enumerate(nodes):
        if len(levels) == 1:
            continue
        middles = (levels[1:] + levels[:-1]) / 2
        faces = np.array([2 * levels[0] - middles[0], *middles, 2 * levels[-1] - middles[-1]])
        # If the nodes run from 0 to a symmetry limit, half of each end node's box lies outside the
        # range and belongs to an equivalent node. Count only the half inside.
        if levels[0] == 0 and levels[-1] in (60, 90, 120, 180, 360):
            faces[[0, -1]] = levels[[0, -1]]
        measure = -np.cos(np.radians(faces.clip(0, 180))) if axis == 1 else faces
        volumes *= np.diff(measure)[index]
    return volumes
