"""The `microstructure` section, in each of its types."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, ValidationInfo, model_validator

from parbloch.case.base import BadKey, Euler, Flag, Name, Section, canonical, entries, match_choice
from parbloch.case.limits import MAX_GRAINS, MAX_PARTS, MAX_REALIZATIONS
from parbloch.case.sections.file_section import FileSource, TextureFile
from parbloch.case.units import Angle, Coordinate, Count, Index, Length, Number, describe_value

Fraction = Annotated[Number, Field(gt=0, le=1)]
Realizations = Annotated[Count, Field(le=MAX_REALIZATIONS)]


def axis_or_vector(value: Any) -> Any:
    """Turn x, y or z into a unit vector of whole numbers, and leave other values alone."""
    if isinstance(value, str):
        if canonical(value) not in ("x", "y", "z"):
            raise ValueError(
                f"expected x, y, z or a vector like [1, 1, 0], not {describe_value(value)}."
            )
        return [int(canonical(value) == axis) for axis in "xyz"]
    return value


def not_zero(vector: tuple[Any, ...]) -> tuple[Any, ...]:
    if not any(vector):
        raise ValueError("a direction cannot be zero.")
    return vector


class HomogeneousSection(Section):
    type: Literal["homogeneous"]
    material: Name
    euler: Euler | None = None


class Layer(Section):
    material: Name
    fraction: Fraction | None = None
    thickness: Length | None = None
    euler: Euler | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        self.one_of("fraction", "thickness")
        return self


class LayersSection(Section):
    type: Literal["layers"]
    axis: Literal["x", "y", "z"] = "x"
    layers: Annotated[list[Layer], Field(min_length=1, max_length=MAX_PARTS)]
    smoothing: Flag = True


class Matrix(Section):
    material: Name
    euler: Euler | None = None

    @classmethod
    def expand(cls, value: Any) -> Any:
        return value if isinstance(value, Mapping) else {"material": value}


class Inclusion(Section):
    shape: Literal["cylinder", "circle", "square", "sphere", "box"]
    material: Name
    volume_fraction: Fraction | None = None
    radius: Length | None = None
    size: Annotated[tuple[Length, ...], entries(1, 2, 3)] | None = None
    center: Annotated[tuple[Coordinate, ...], entries(2, 3)] | None = None
    euler: Euler | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        self.one_of("volume_fraction", "radius", "size")
        if self.radius and not self.is_round:
            raise BadKey("radius", f"a {self.shape} has no radius. Give its edges as size.")
        if self.size and self.is_round and len(set(self.size)) > 1:
            raise BadKey("size", f"the size of a {self.shape} is its diameter. Give one value.")
        return self

    @property
    def is_round(self) -> bool:
        return self.shape not in ("square", "box")


class InclusionsSection(Section):
    type: Literal["inclusions"]
    matrix: Matrix
    inclusions: Annotated[list[Inclusion], Field(min_length=1, max_length=MAX_PARTS)]
    smoothing: Flag = True


class GrainDiameter(Section):
    mean: Length
    std: Annotated[Coordinate, Field(ge=0)] = 0.0

    @classmethod
    def expand(cls, value: Any) -> Any:
        return value if isinstance(value, Mapping) else {"mean": value}


_Direction = Annotated[
    tuple[Number, ...], entries(3), BeforeValidator(axis_or_vector), AfterValidator(not_zero)
]


class FibreTexture(Section):
    """The crystal direction `fibre` lies along `axis`, with an RMS tilt of `spread` degrees."""

    fibre: _Direction
    axis: _Direction = (0.0, 0.0, 1.0)
    spread: Annotated[Angle, Field(ge=0, le=90)] = 0.0


def _texture_section(value: Any, info: ValidationInfo) -> Any:
    """Read `texture` as the word random, a fibre texture or a texture file."""
    if isinstance(value, Mapping):
        from_file = any(canonical(key) == "file" for key in value)
        model = TextureFile if from_file else FibreTexture
        return model.model_validate(value, context=info.context)
    if isinstance(value, FibreTexture | TextureFile):
        return value
    if canonical(value) != "random":
        raise ValueError(
            "expected random, {fibre: [1, 1, 1], axis: z, spread: 5 deg} or {file: PATH}, "
            f"not {describe_value(value)}."
        )
    return "random"


class PolycrystalSection(Section):
    type: Literal["polycrystal"]
    material: Name
    grain_diameter: GrainDiameter | None = None
    grains: Annotated[Count, Field(le=MAX_GRAINS)] | None = None
    texture: Annotated[
        Literal["random"] | FibreTexture | TextureFile, BeforeValidator(_texture_section)
    ] = "random"
    seed: Annotated[Index, Field(lt=2**63)] = 1
    smoothing: Flag = True
    realizations: Realizations | None = None  # the case moves it to its top level

    @model_validator(mode="after")
    def _check(self) -> Self:
        self.one_of("grain_diameter", "grains")
        return self

    def input_files(self) -> list[Path]:
        return [self.texture.file] if isinstance(self.texture, TextureFile) else []


TYPES: dict[str, type[Section]] = {
    "homogeneous": HomogeneousSection,
    "layers": LayersSection,
    "inclusions": InclusionsSection,
    "polycrystal": PolycrystalSection,
    "file": FileSource,
}


def _section_of_type(value: Any, info: ValidationInfo) -> Any:
    """Check the `microstructure` section against the class that its `type` key selects."""
    if isinstance(value, Section):
        return value
    if not isinstance(value, Mapping):
        raise ValueError(f"expected keys and values, with a type, not {describe_value(value)}.")
    key = next((key for key in value if canonical(key) == "type"), None)
    if key is None:
        raise BadKey("type", f"this key is missing. Give one of {', '.join(TYPES)}.")
    try:
        model = TYPES[match_choice(value[key], TYPES)]
    except ValueError as error:
        raise BadKey("type", str(error)) from None
    return model.model_validate(value, context=info.context)


AnyMicrostructure = (
    HomogeneousSection | LayersSection | InclusionsSection | PolycrystalSection | FileSource
)
MicrostructureSection = Annotated[AnyMicrostructure, BeforeValidator(_section_of_type)]


def material_names(section: AnyMicrostructure) -> Iterator[tuple[tuple[Any, ...], str]]:
    """Each material that the section names, with the keys that lead to it."""
    if isinstance(section, LayersSection):
        for index, layer in enumerate(section.layers):
            yield ("layers", index, "material"), layer.material
    elif isinstance(section, InclusionsSection):
        yield ("matrix",), section.matrix.material
        for index, inclusion in enumerate(section.inclusions):
            yield ("inclusions", index, "material"), inclusion.material
    elif section.material:
        yield ("material",), section.material
    if isinstance(section, FileSource):
        for phase, entry in (section.materials or {}).items():
            if entry.material:
                yield ("materials", phase), entry.material
        if section.fill and not section.fills_nearest:
            yield ("fill",), section.fill
