"""Writing all the tables and plots of a result."""

import csv
import io
from pathlib import Path
from typing import Any

import numpy as np

from parbloch.results.band_structure import Bands
from parbloch.results.columns import Column, bands_table, derived_tables
from parbloch.store.files import write_file


def write_reports(
    bands: Bands,
    directory: Path,
    units: str | None = None,
    color: str | None = None,
    homogenized: bool | None = None,
    reference_speed: float | None = None,
) -> list[Path]:
    """The options are those of `Bands.plot`. Returns the paths written."""
    from parbloch.plots.band_plot import plot_bands
    from parbloch.plots.derived_plots import derived_plots
    from parbloch.plots.figures import PlotOptions, save_figure

    options = PlotOptions.of(bands, units, color, homogenized, reference_speed)
    written = write_tables(bands, directory)
    figures = {"bands": plot_bands(bands, options)} | derived_plots(bands, options)
    for name, figure in figures.items():
        written.append(directory / f"{name}.png")
        save_figure(figure, written[-1])
    return written


def write_tables(bands: Bands, directory: Path) -> list[Path]:
    written = []
    for name, columns in ({"bands": bands_table(bands)} | derived_tables(bands)).items():
        written.append(directory / f"{name}.csv")
        _write_csv(written[-1], columns)
    return written


def _write_csv(path: Path, columns: list[Column]) -> None:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(column.name for column in columns)
    writer.writerows(zip(*map(_cells, columns), strict=True))
    write_file(path, text.getvalue().encode("utf-8", "replace"))


def _cells(column: Column) -> list[Any]:
    """Python's own numbers, which print with every digit that they need."""
    values = np.asarray(column.values)
    if values.dtype.kind == "U":
        return [_as_text(" ".join(value.split())) for value in values.tolist()]
    return (values.astype(int) if values.dtype == bool else values).tolist()


def _as_text(value: str) -> str:
    """A spreadsheet would run a cell that starts like a formula."""
    return f"'{value}" if value.startswith(("=", "+", "-", "@")) else value
