"""Read a mode's ParaView files back."""

from pathlib import Path

import numpy as np
from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkIOXML import vtkXMLPStructuredGridReader

from parbloch.store.files import mode_path


def read_mode(
    directory: Path, k_index: int, band: int, grid: tuple[int, ...]
) -> dict[str, np.ndarray]:
    """Each array by name, as (nx, ny, nz, components)."""
    reader = vtkXMLPStructuredGridReader()
    reader.SetFileName(str(mode_path(directory, k_index, band, ".pvts")))
    reader.Update()
    data = reader.GetOutput().GetCellData()
    return {
        array.GetName(): vtk_to_numpy(array).reshape(*grid[::-1], -1).swapaxes(0, 2).copy()
        for array in map(data.GetArray, range(data.GetNumberOfArrays()))
    }
