"""Choose the discretisation and the floating-point precision for a cell."""

import numpy as np

from parbloch.discretization.contrast import Contrast, rounding_error
from parbloch.discretization.fourier.scheme import Fourier
from parbloch.discretization.interface import Discretization
from parbloch.errors import InputError
from parbloch.microstructure.voxels import Microstructure

_SINGLE, _DOUBLE = np.dtype(np.complex64), np.dtype(np.complex128)
# Below this many unknowns, single precision saves little time.
_SINGLE_FROM_UNKNOWNS = 10_000
_SINGLE_UP_TO_DENSITY_CONTRAST = 100


def choose_discretization(
    microstructure: Microstructure, precision: str, tolerance: float
) -> Discretization:
    """`precision` is single, double or auto. Raises InputError if the cell cannot be solved."""
    if any(material.is_void for material in microstructure.grains.materials):
        raise InputError("the Fourier discretisation cannot solve a cell with a void.")
    cell, contrast = microstructure.cell, Contrast.of(microstructure)
    if refusal := Fourier.refusal(contrast):
        raise InputError(refusal)
    single = precision == "single" or (
        precision == "auto"
        and cell.unknowns >= _SINGLE_FROM_UNKNOWNS
        and rounding_error(contrast.moduli.ratio, _SINGLE) <= tolerance / 3
        and contrast.density.ratio <= _SINGLE_UP_TO_DENSITY_CONTRAST
    )
    return Fourier(cell, contrast, _SINGLE if single else _DOUBLE)
