"""The `solver`, `analysis` and `output` sections."""

import math
from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from parbloch.case.base import CasePath, Flag, Section, choose, entries
from parbloch.case.sections.microstructure_section import axis_or_vector, not_zero
from parbloch.case.sections.wavevector_section import Points
from parbloch.case.units import Count, Index, Integer, Memory, Number, Speed


def _listed(value: Any) -> Any:
    return list(value) if isinstance(value, list | tuple) else [value]


def _once_each(values: tuple[Any, ...]) -> tuple[Any, ...]:
    return tuple(dict.fromkeys(values))


def _coprime(direction: tuple[int, ...]) -> tuple[int, ...]:
    return tuple(n // math.gcd(*direction) for n in (*direction, 0, 0)[:3])


def _file_format(value: Any) -> str:
    word = value.lower().lstrip(".").replace("hdf5", "h5") if isinstance(value, str) else value
    return choose(word, ("npz", "h5", "vti"))


_Several = BeforeValidator(_listed)


class SolverSection(Section):
    method: Literal["krylovschur", "subspace", "lobpcg"] | None = None
    tolerance: Annotated[Number, Field(gt=0, le=0.1)] = 1e-5
    sweep: Flag = True
    precision: Literal["auto", "single", "double"] = "auto"
    max_iterations: Annotated[Count, Field(le=10**9)] | None = None
    basis_memory: Memory | None = None


class UnfoldSection(Section):
    # Three coprime whole numbers once loaded.
    direction: Annotated[
        tuple[Annotated[Integer, Field(ge=-4096, le=4096)], ...],
        entries(1, 2, 3),
        BeforeValidator(axis_or_vector),
        AfterValidator(not_zero),
        AfterValidator(_coprime),
    ]

    @classmethod
    def expand(cls, value: Any) -> Any:
        return value if isinstance(value, Mapping | bool) else {"direction": value}


class AnalysisSection(Section):
    homogenize: Flag = False
    unfold: UnfoldSection | None = None


class ModesSection(Section):
    k_index: Annotated[tuple[Index, ...], _Several, Field(min_length=1)] | None = None
    at: Points | None = None
    # All bands if absent; the case fills them in.
    bands: (
        Annotated[tuple[Count, ...], _Several, Field(min_length=1), AfterValidator(_once_each)]
        | None
    ) = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if not self.given("k_index", "at"):
            raise ValueError("say which wave vectors to save modes at, with k_index or at.")
        return self


class PlotSection(Section):
    units: Literal["Hz", "rad/s", "normalized"] = "Hz"
    reference_speed: Speed | None = None
    color: Literal["none", "polarization"] = "none"
    homogenized: Flag = False


class OutputSection(Section):
    directory: CasePath | None = None
    modes: ModesSection | None = None
    microstructure: Flag = False
    export: Annotated[
        tuple[Annotated[str, BeforeValidator(_file_format)], ...],
        _Several,
        AfterValidator(_once_each),
    ] = ()
    plot: PlotSection = Field(default_factory=PlotSection)
