"""An array of labels that the key `array` picks out of a file with several."""

from collections.abc import Mapping

import numpy as np

from parbloch.errors import InputError
from parbloch.microstructure.grain_map import GrainMap
from parbloch.readers.common.checks import format_grid
from parbloch.readers.common.voxel_arrays import label_image

_MAX_LISTED = 12


def choose_name(shapes: Mapping[str, tuple[int, ...]], wanted: str | None) -> str:
    """The name among those of `shapes` that is `wanted`, or the only one that ends in it."""
    if wanted is not None:
        path = wanted.strip("/")
        if path in shapes:
            return path
        lower = path.lower()
        found = [name for name in shapes if name.lower() == lower] or [
            name for name in shapes if name.lower().endswith(f"/{lower}")
        ]
        if len(found) == 1:
            return found[0]
        shapes = {name: shapes[name] for name in found} or shapes
        problem = f"it has {len(found) or 'no'} arrays called {wanted}"
    else:
        problem = "it has no array called grain"
    if not shapes:
        raise InputError(f"{problem}, and no other array of numbers; save one label for each voxel")
    # The arrays most likely to be a volume come first.
    names = sorted(shapes, key=lambda name: -np.prod(shapes[name], dtype=float))
    listing = ", ".join(
        f"{name} ({format_grid(shapes[name]) or 1})" for name in names[:_MAX_LISTED]
    )
    raise InputError(
        f"{problem}. Say which holds the label of each voxel, as in array: {names[0]}. It has: "
        + listing
        + (f", and {len(names) - _MAX_LISTED} more" if len(names) > _MAX_LISTED else "")
    )


def labels_along(values: np.ndarray, what: str, axes: str | None) -> GrainMap:
    """A grain map from an array of labels whose indices run along `axes`, by default x, y, z."""
    if values.ndim == 4 and values.shape[3] == 1:
        values = values[..., 0]
    usual = "xyz"[: values.ndim]
    if axes is not None and sorted(axes) != list(usual):
        raise InputError(f"axes is {axes}, but {what} has {values.ndim} axes; name each one once")
    if axes is not None:
        values = values.transpose([axes.index(axis) for axis in usual])
    return label_image(values, what).noted(
        f"{what} is indexed [{', '.join(axes or usual)}]"
        + ("; the key axes sets another order" if axes is None and values.ndim > 1 else "")
    )
