"""Limits and checks that all readers share. Each runs before the data it guards is allocated."""

import importlib
import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from types import ModuleType

import numpy as np

from parbloch.errors import InputError

MAX_VOXELS = 2**31 - 1
# Deflate reaches 1032 to 1; other filters pass that only on almost constant data.
MAX_COMPRESSION = 10_000
_ALWAYS_AFFORDABLE = 2**24  # bytes

DAMAGED = "the file is truncated or damaged; copy or export it again"


def format_grid(grid: Sequence[int]) -> str:
    return " x ".join(str(n) for n in grid)


def check_grid(grid: Sequence[int]) -> int:
    """The number of voxels in a grid that a header claims, if it is within the limit."""
    count = math.prod(int(n) for n in grid)
    if min(grid, default=0) < 1:
        raise InputError(f"the grid is {format_grid(grid) or 'empty'}, with no voxels: {DAMAGED}")
    if count > MAX_VOXELS:
        raise InputError(
            f"a grid of {format_grid(grid)} is above the limit of {MAX_VOXELS:,} voxels; "
            "if the header is right, export a smaller region"
        )
    return count


def check_stored(what: str, claimed: int, stored: int, compressed: bool = True) -> None:
    """Refuse a header that claims more bytes than the `stored` ones could hold."""
    if claimed > (max(stored * MAX_COMPRESSION, _ALWAYS_AFFORDABLE) if compressed else stored):
        raise InputError(
            f"{what} should take {claimed:,} bytes but only {stored:,} are stored: {DAMAGED}"
        )


def check_voxel(edges: np.ndarray) -> np.ndarray:
    """(3, 3) voxel edges as rows, from those or from (3,) lengths, if they enclose a volume."""
    edges = np.asarray(edges, dtype=float)
    lengths = edges if edges.ndim == 1 else np.abs(edges).max(axis=1)
    voxel = np.diag(edges) if edges.ndim == 1 else edges
    if (
        not ((lengths > 1e-30) & (lengths < 1e30)).all()
        or abs(np.linalg.det(voxel / lengths[:, None])) < 1e-9
    ):
        raise InputError(
            f"the voxel size, {edges.tolist()}, encloses no volume; correct it in the file"
        )
    return voxel


def whole_numbers(values: np.ndarray, what: str) -> np.ndarray:
    """`values` with an integer type; floats must be whole."""
    if values.dtype.kind == "b":
        return values.astype(np.uint8)
    if values.dtype.kind in "iu":
        if values.dtype.itemsize == 8 and values.size and values.max() >= 2**63:
            raise InputError(f"{what} holds numbers above 2^63; number the grains from 0")
        return values
    if values.dtype.kind != "f":
        raise InputError(f"{what} has the type {values.dtype}; save it as integers")
    with np.errstate(invalid="ignore"):
        integers = values.astype(np.int32)
    if not np.array_equal(integers, values):
        raise InputError(
            f"{what} holds {values[integers != values][0]:g}, which is not a whole number, so it "
            "has grey levels or measurements and not labels; segment it, and save integers"
        )
    return integers


def as_three_axes(array: np.ndarray, what: str) -> np.ndarray:
    """An array indexed [x], [x, y] or [x, y, z], with one voxel along each absent axis."""
    if not 1 <= array.ndim <= 3:
        raise InputError(f"{what} has {array.ndim} axes; save one label per voxel, as [x, y, z]")
    check_grid(array.shape)
    return array.reshape(array.shape + (1,) * (3 - array.ndim))


def x_fastest(values: np.ndarray, grid: Sequence[int]) -> np.ndarray:
    """A view, indexed [x, y, z], of a list in which x runs fastest."""
    return values.reshape(tuple(grid)[::-1]).T


@contextmanager
def library_errors(container: str) -> Iterator[None]:
    """Report whatever a container's library raises as a damaged file: the types are unbounded."""
    try:
        yield
    except (InputError, MemoryError):
        raise
    except Exception as error:
        detail = " ".join(str(error).split())[:160] or type(error).__name__
        raise InputError(f"it cannot be read as {container} ({detail}): {DAMAGED}") from None


def import_extra(module: str, extra: str) -> ModuleType:
    """Import a module that only the named extra installs."""
    try:
        return importlib.import_module(module)
    except ImportError:
        raise InputError(
            f"this format needs the optional extra '{extra}'; "
            f"install it with: pip install 'parbloch[{extra}]'"
        ) from None
