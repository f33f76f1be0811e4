"""Lists of orientations: VPSC textures, Neper .ori files, plain tables, and maps."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from parbloch.errors import InputError
from parbloch.readers.common.options import ReadOptions
from parbloch.readers.common.orientations import WIDTHS, to_bunge, unit_name
from parbloch.readers.common.phase_keys import PhaseIndex
from parbloch.readers.common.unindexed import is_marker
from parbloch.readers.formats import about_file, check_keys_apply, read_contents
from parbloch.readers.recognition import holds_map
from parbloch.readers.textures import vpsc
from parbloch.readers.textures.angle_table import read_columns
from parbloch.readers.textures.rows import OrientationRows, rows_of_map
from parbloch.support.text import read_head, read_text


@dataclass(frozen=True, eq=False)
class TextureList:
    euler: np.ndarray  # (n, 3) Bunge angles in degrees
    weights: np.ndarray  # (n,) volume fractions
    note: str  # for the log


@dataclass(frozen=True)
class TextureOptions:
    """The keys of `texture`, or None. `shared` has those that microstructure files have too."""

    descriptor: str | None = None
    convention: str | None = None
    block: int | None = None
    shared: ReadOptions = field(default_factory=ReadOptions)


def read_texture(
    path: Path, options: TextureOptions, phase: Sequence[int | str] | None
) -> TextureList:
    """Read the orientations of the phases `phase`, or of the only phase, from a list or a map."""
    rows = _read_map(path, options) if _is_map(path) else _read_list(path, options)
    with about_file(path):
        chosen, choice = _choose_rows(rows, phase)
        euler = rows.euler[chosen]
        weights, weighting = _volume_fractions(
            None if rows.weights is None else rows.weights[chosen], euler, rows.is_density
        )
    return TextureList(euler, weights, f"{rows.note}, {weighting}{choice}")


def read_grain_orientations(
    path: Path, options: TextureOptions, phase: Sequence[int | str] | None
) -> OrientationRows:
    """Read a list with a row for each grain of a microstructure."""
    with about_file(path):
        if phase is not None:
            raise InputError("orientations needs a row for every grain; remove the key phase")
        if _is_map(path):
            raise InputError("it is a map, but orientations needs a list with a row for each grain")
    return _read_list(path, options)


def _is_map(path: Path) -> bool:
    # A VPSC file may have as many columns as a map.
    with about_file(path):
        return holds_map(path) and not vpsc.find_headers(read_head(path, 1000).decode("latin-1"))


def _read_map(path: Path, options: TextureOptions) -> OrientationRows:
    with about_file(path):
        for key in ("descriptor", "convention", "block"):
            if getattr(options, key) is not None:
                raise InputError(f"it is a map, to which {key} does not apply; remove that key")
        name, contents = read_contents(path, options.shared)
        return rows_of_map(f"read {path.name}: {name}", contents)


def _read_list(path: Path, options: TextureOptions) -> OrientationRows:
    text = read_text(path)
    descriptor, convention = options.descriptor, options.convention
    with about_file(path):
        check_keys_apply(options.shared, ("angle_unit",), "list of orientations")
        headers = vpsc.find_headers(text)
        if headers:
            columns = vpsc.read_block(text, headers, options.block)
        elif options.block is not None:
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
        unit = options.shared.angle_unit or columns.angle_unit
        named = columns.named
        indexed = ~is_marker(columns.values) if named is None else named.phase >= 0
        euler = np.zeros((len(indexed), 3))
        euler[indexed] = to_bunge(
            columns.values[indexed], columns.descriptor, unit, convention == "active"
        )
    note = f"read {path.name}: {columns.kind}, {len(euler)} orientations as {columns.descriptor}"
    if columns.descriptor.startswith(("euler", "axis")):
        note += f" in {unit_name('deg', unit)}"
    if convention:
        sense = "inverted" if convention == "active" else "taken as Bunge's rotation"
        note += (
            f", {convention} ({sense}; "
            "Neper before 4.10 exchanges the two words active and passive)"
        )
    if named is None:
        return OrientationRows(euler, indexed, note, columns.weights)
    return OrientationRows(
        euler,
        indexed,
        note,
        columns.weights,
        columns.is_density,
        columns.ids,
        named.phase,
        named.phases,
        named.zero_is_unclear,
    )


def _choose_rows(rows: OrientationRows, keys: Sequence[int | str] | None) -> tuple[np.ndarray, str]:
    """The (n,) mask of the indexed rows of the phases `keys`, and a phrase for the log."""
    if not rows.indexed.any():
        raise InputError("all its orientations are unindexed; check the file")
    left_out = np.count_nonzero(~rows.indexed)
    phrase = f"; {left_out} unindexed rows or grains are left out" if left_out else ""
    if rows.phase is None:
        if keys is not None:
            raise InputError("it has no phases; remove the key phase")
        return rows.indexed, phrase
    present = np.unique(rows.phase[rows.indexed])
    index, numbers = PhaseIndex(present, rows.phases), present.tolist()
    if keys is not None:
        for key in keys:
            if not any(map(index.occurs, index.find(key))):
                raise InputError(f"it has no phase {key}; its phases are {index.describe(numbers)}")
        numbers = [number for key in keys for number in index.find(key) if index.occurs(number)]
        phrase += f"; phase {index.describe(numbers)}"
    else:
        if rows.zero_is_unclear:
            numbers.remove(0)
            phrase += "; warning: phase 0 is left out as unindexed, unless you add phase: 0"
        # DAMASK has a number for each grain, and the grains of one phase share its name.
        kinds = {rows.phases[n].name or n if n in rows.phases else n for n in numbers}
        if len(kinds) > 1:
            first = rows.phases[numbers[0]].name if numbers[0] in rows.phases else ""
            raise InputError(
                f"it holds the phases {index.describe(numbers)}; say which gives the texture, "
                f"as in phase: {repr(first) if first else index.key(numbers[0])}"
            )
    return rows.indexed & np.isin(rows.phase, numbers), phrase


def _volume_fractions(
    weights: np.ndarray | None, euler: np.ndarray, is_density: bool
) -> tuple[np.ndarray, str]:
    """The (n,) weights, normalised to sum to 1, and a phrase for the log on how they were made."""
    if weights is None:
        return np.full(len(euler), 1 / len(euler)), "equal weights"
    if not ((weights >= 0) & (weights < 1e100)).all() or not weights.any():
        raise InputError(
            "its weights must be finite, not negative and not all zero; "
            "check that the column after the orientation holds weights"
        )
    weighting = "weights normalised"
    if is_density:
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
