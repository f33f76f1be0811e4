"""The files of an output directory that hold the cell itself."""

import zipfile
import zlib
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from parbloch.microstructure.voxels import Microstructure
from parbloch.store import files
from parbloch.store.directory import OutputDirectory
from parbloch.store.export import export_cell

if TYPE_CHECKING:
    from parbloch.case.sections.array_section import CaseArray
    from parbloch.case.sections.run_sections import OutputSection


def write_cell_files(
    microstructure: Microstructure, output: "OutputSection", folder: OutputDirectory
) -> None:
    """The exports and pictures that the case asks for."""
    for suffix in output.export:
        path = folder.path / f"cell.{suffix}"
        if not folder.is_input(path):
            export_cell(microstructure, path)
    if output.microstructure:
        from parbloch.plots.cell_plot import draw_cell
        from parbloch.plots.figures import write_figure
        from parbloch.plots.pole_plot import draw_inverse_poles

        formats = output.plot.format
        write_figure(draw_cell(microstructure), folder.path / "microstructure", formats)
        if microstructure.grains.euler is not None:
            poles = draw_inverse_poles(microstructure.grains)
            write_figure(poles, folder.path / "inverse_pole_figure", formats)


def write_arrays(arrays: Iterable["CaseArray"], directory: Path) -> None:
    """Keep a case's arrays, since its stored form has only their checksums."""
    for array in arrays:
        path = files.array_file(directory, array.checksum)
        if array.values is not None and not path.exists():
            with files.atomic_file(path) as stream:
                np.savez_compressed(stream, values=array.values)


def read_arrays(directory: Path) -> list[np.ndarray]:
    """What `write_arrays` kept, except for any file that is damaged."""
    arrays = []
    for path in files.array_files(directory):
        try:
            with np.load(path) as archive:
                arrays.append(archive["values"])
        except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile, zlib.error):
            continue
    return arrays
