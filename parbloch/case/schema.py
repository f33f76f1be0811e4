"""The whole case, and the checks that span its sections."""

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, PrivateAttr, model_validator

from parbloch.case.base import BadKey, Name, Section, canonical
from parbloch.case.limits import MAX_BANDS
from parbloch.case.origin import Origin
from parbloch.case.sections.cell_section import CellSection, Polarization
from parbloch.case.sections.file_section import FileSource
from parbloch.case.sections.material_section import MaterialSection, find_material
from parbloch.case.sections.microstructure_section import (
    MicrostructureSection,
    PolycrystalSection,
    Realizations,
    material_names,
)
from parbloch.case.sections.run_sections import AnalysisSection, OutputSection, SolverSection
from parbloch.case.sections.wavevector_section import WaveVectorsSection
from parbloch.case.units import Count
from parbloch.errors import InputError


def _distinct_names(materials: Any) -> Any:
    seen = set()
    for name in materials if isinstance(materials, Mapping) else ():
        if canonical(name) in seen:
            raise BadKey((name,), "the name is repeated, in another spelling. Keep one.")
        seen.add(canonical(name))
    return materials


class Case(Section):
    """A checked case, in SI units and degrees; `load_case` makes one."""

    cell: CellSection = Field(default_factory=CellSection)
    # The case's own materials, and the built-in ones that it uses.
    materials: Annotated[dict[Name, MaterialSection], BeforeValidator(_distinct_names)] = {}
    microstructure: MicrostructureSection
    wavevectors: WaveVectorsSection
    bands: Annotated[Count, Field(le=MAX_BANDS)]
    realizations: Realizations | None = None
    polarization: Polarization | None = None  # moved into `cell`
    solver: SolverSection = Field(default_factory=SolverSection)
    analysis: AnalysisSection = Field(default_factory=AnalysisSection)
    output: OutputSection = Field(default_factory=OutputSection)

    _origin: Origin = PrivateAttr(default_factory=Origin)

    @property
    def source(self) -> Path | None:
        """The case file, as it was named; None for a case made from a mapping."""
        return self._origin.path

    def resolved(self) -> dict[str, Any]:
        """The case as plain data that loads again to an equal case, from any folder."""
        return self.model_dump(mode="json", exclude_none=True)

    def error(self, key_path: str, message: str) -> InputError:
        """An error about a key such as `output.modes.bands`, with its file and line."""
        keys = [int(key) if key.isdecimal() else key for key in key_path.split(".") if key]
        return self._origin.error(tuple(keys), message)

    def input_files(self) -> list[Path]:
        """The files that the result depends on, besides the values that `resolved` gives."""
        section = self.microstructure
        return section.input_files() if isinstance(section, FileSource | PolycrystalSection) else []

    @model_validator(mode="after")
    def _complete(self) -> Self:
        self._complete_cell()
        self._complete_materials()
        self._complete_realizations()
        self._complete_output()
        return self

    def _complete_cell(self) -> None:
        cell = self.cell
        _move("polarization", self, cell, "polarization")
        if not isinstance(self.microstructure, FileSource):
            if cell.extent is None:
                raise BadKey(
                    "cell.size", "this key is missing. Give a size such as [1 mm, 1 mm, 1 mm]."
                )
            if cell.grid is None:
                raise BadKey("cell.grid", "this key is missing. Give a grid such as [64, 64, 64].")
        if cell.grid and len(cell.grid) == 2:
            cell.settle("polarization", cell.polarization or "in_plane")
        elif cell.grid and cell.polarization:
            raise BadKey(
                "cell.polarization",
                f"applies to 2D cells, but the grid is {len(cell.grid)}D. Remove it, or give the "
                "grid two entries.",
            )

    def _complete_materials(self) -> None:
        materials = dict(self.materials)
        for name, section in materials.items():
            if not section.is_whole and not isinstance(self.microstructure, FileSource):
                raise BadKey(
                    ("materials", name),
                    "has a density but no elastic constants, which only a DAMASK file can supply. "
                    "Add young and poisson; C11, C12 and C44; or stiffness.",
                )
        for keys, name in material_names(self.microstructure):
            try:
                known, section = find_material(name, materials)
            except ValueError as error:
                raise BadKey(("microstructure", *keys), str(error)) from None
            materials[known] = section
        self.settle("materials", materials)

    def _complete_realizations(self) -> None:
        section = self.microstructure
        if isinstance(section, PolycrystalSection):
            _move("realizations", section, self, "microstructure.realizations")
        elif self.realizations is not None:
            raise BadKey(
                "realizations",
                f"only a generated polycrystal is random, not type: {section.type}. Remove it.",
            )

    def _complete_output(self) -> None:
        if self.output.plot.homogenized:
            self.analysis.settle("homogenize", True)
        modes = self.output.modes
        if modes is None:
            return
        if modes.bands and max(modes.bands) > self.bands:
            raise BadKey(
                "output.modes.bands",
                f"band {max(modes.bands)} is not among the {self.bands} that are computed. "
                "Raise bands, or choose from those, counting from 1.",
            )
        modes.settle("bands", modes.bands or tuple(range(1, self.bands + 1)))


def _move(key: str, source: Section, home: Section, key_path: str) -> None:
    """Move a key that is accepted in a second place to its usual one."""
    value = getattr(source, key)
    if value is None:
        return
    if getattr(home, key) not in (None, value):
        raise BadKey(key_path, f"{key} is given in two places, with different values. Keep one.")
    home.settle(key, value)
    source.settle(key, None)
