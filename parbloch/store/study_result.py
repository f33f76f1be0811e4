"""What the store needs of any study's result, and the record of one task."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from pathlib import Path
from types import SimpleNamespace
from typing import Any, ClassVar, Self

import numpy as np

from parbloch.errors import InputError
from parbloch.geometry.cell import Cell
from parbloch.store.csv_files import Column, write_csv
from parbloch.store.files import figure_formats
from parbloch.store.quantities import quantities

# A better mixing rule for cut voxels may change the means of a cell by about this fraction.
_SAME_CELL = 2e-3


class Record(SimpleNamespace):
    """What one finished task gives: its `index`, and its per-task quantities by their names."""

    index: int


class StudyResult(ABC):
    """The result of one cell, or of an ensemble of cells. Its fields are declared with `stored`."""

    study: ClassVar[str]  # names the study in results.h5, and its main table and plot

    cell: Cell
    case: dict[str, Any]
    notes: list[str]
    statistics: dict[str, Any]
    solved: np.ndarray
    density: float
    voigt: np.ndarray

    @property
    def complete(self) -> bool:
        """Whether every task is solved."""
        return bool(self.solved.all())

    @abstractmethod
    def summary(self) -> str:
        """A few lines on what was solved and found."""

    @abstractmethod
    def _shortfall(self) -> str | None:
        """Why the run counts as failed although it has finished, if it does."""

    @abstractmethod
    def _tables(self) -> dict[str, list[Column]]:
        """The CSV files, by name. All but the main one are also groups of results.h5."""

    @abstractmethod
    def _derived(self) -> list[Column]:
        """Datasets that results.h5 holds only for other programs, since they follow from others."""

    @abstractmethod
    def _draw(self, directory: Path, formats: Sequence[str], **options: Any) -> list[Path]:
        """Save the plots in each format, and return their paths."""

    def _write_tables(self, directory: Path) -> list[Path]:
        tables = self._tables().items()
        return [write_csv(directory / f"{name}.csv", columns) for name, columns in tables]

    def _figure_formats(self, chosen: str | Sequence[str] | None = None) -> tuple[str, ...]:
        """The chosen formats, or else those of the case."""
        plot = (self.case.get("output") or {}).get("plot") or {}
        try:
            return figure_formats(plot.get("format", "png") if chosen is None else chosen)
        except ValueError as error:
            raise InputError(f"Plot option format: {error}") from None

    def _write_reports(
        self, directory: Path, format: str | Sequence[str] | None = None, **options: Any
    ) -> list[Path]:
        figures = self._draw(directory, self._figure_formats(format), **options)
        return figures + self._write_tables(directory)


class SingleResult(StudyResult):
    """The result of one cell, to which records are added as their tasks finish."""

    @classmethod
    @abstractmethod
    def _combine(cls, results: Sequence[Any]) -> StudyResult:
        """The ensemble of these realizations."""

    @abstractmethod
    def _matches(self, other: Any) -> bool:
        """Whether the other result has the same tasks, so that the two can be averaged."""

    @classmethod
    def _blank(cls, lengths: dict[str, int], tasks: int, **values: Any) -> Self:
        """A result with no task done. `values` are the quantities of the whole cell."""
        declared = quantities(cls).items()
        blanks = {name: q.blank(tasks, lengths) for name, q in declared if q.per_task is not None}
        return cls(**values, **blanks)

    def _has_cell_of(self, other: StudyResult) -> bool:
        """Whether the two cells have the same lattice, mean density and mean stiffness.

        The same case can give another cell once a fault in reading its file has been corrected.
        """
        ours, theirs = ([r.cell.lattice, np.array(r.density), r.voigt] for r in (self, other))
        return self.cell.grid == other.cell.grid and all(
            a.shape == b.shape and np.abs(a - b).max() <= _SAME_CELL * np.abs(a).max()
            for a, b in zip(ours, theirs, strict=True)
        )

    def fits(self, point: Record) -> bool:
        """Whether the record has one of this result's indices, and values of the right shapes."""
        return 0 <= point.index < len(self.solved) and all(
            np.shape(getattr(point, name)) == getattr(self, name).shape[1:]
            for name in self._per_task()
            if hasattr(point, name)
        )

    def add(self, point: Record) -> None:
        """Store the record of one task. Raises ValueError if it does not fit."""
        if not self.fits(point):
            raise ValueError(f"The record of task {point.index} does not fit {self!r}.")
        for name in self._per_task():
            if hasattr(point, name):
                getattr(self, name)[point.index] = getattr(point, name)
        self.solved[point.index] = True

    def point(self, index: int) -> Record:
        """The record of a solved task, as it was added."""
        values = {name: getattr(self, name)[index] for name in self._per_task()}
        return Record(index=index, **{n: v if v.ndim else v.item() for n, v in values.items()})

    def _per_task(self) -> list[str]:
        declared = quantities(self).items()
        return [name for name, q in declared if q.per_task is not None and name != "solved"]


def combine_quantities(ensemble: StudyResult, results: Sequence[SingleResult]) -> None:
    """Give the ensemble each stored quantity, by the rule that the quantity declares."""
    for name, quantity in quantities(ensemble).items():
        setattr(ensemble, name, quantity.ensemble([getattr(result, name) for result in results]))
