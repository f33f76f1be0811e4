"""Arguments that take the spellings of a case: plot options, and labels of wave vectors."""

from numbers import Integral
from typing import Any

import numpy as np

from parbloch.errors import InputError
from parbloch.geometry.cell import Cell
from parbloch.support.caller_values import as_index, wrong_argument

_SAME_POINT = 1e-6  # in reciprocal lattice vectors


def plot_arguments(**given: Any) -> dict[str, Any]:
    """The options as `output.plot` would hold them. Those that are None stay so."""
    chosen = {name: value for name, value in given.items() if value is not None}
    if not chosen:
        return given
    from pydantic import ValidationError

    from parbloch.case.explanations import explain
    from parbloch.case.sections.run_sections import PlotSection

    if isinstance(flag := chosen.get("homogenized"), Integral) and flag in (0, 1):
        chosen["homogenized"] = bool(flag)
    try:
        section = PlotSection.model_validate(chosen)
    except ValidationError as error:
        keys, message = explain(error)
        raise InputError(f"Plot option {keys[0]}: {message}") from None
    return given | {name: getattr(section, name) for name in chosen}


def check_axes(ax: Any) -> None:
    from matplotlib.axes import Axes

    if not isinstance(ax, Axes | None):
        raise wrong_argument("ax", "one matplotlib Axes", ax)


def wavevector_indices(point: Any, cell: Cell, k_reduced: np.ndarray) -> list[int]:
    """The rows of `k_reduced` that an index, a label or reduced coordinates name."""
    if isinstance(point, Integral):
        return [as_index(point, "k_index", 0, len(k_reduced) - 1)]
    from parbloch.case.sections.run_sections import ModesSection
    from parbloch.case.sections.wavevector_section import reduced_coordinates

    fault = wrong_argument(
        "k_index", "an index, a label such as 'X', or a list of coordinates", point
    )
    if not isinstance(point, str | list | tuple | np.ndarray):
        raise fault
    try:
        points = ModesSection.model_validate({"at": [point]}).at or ()
    except ValueError:
        raise fault from None
    if len(points) != 1:
        raise fault
    try:
        (wanted,) = reduced_coordinates(cell, points, "at")
    except ValueError as error:
        raise InputError(f"k_index: {error}") from None
    indices = np.flatnonzero(np.abs(k_reduced - wanted).max(axis=1) <= _SAME_POINT).tolist()
    if not indices:
        raise InputError(f"k_index: {point!r} is not among the wave vectors of this result.")
    return indices
