"""An entry of the `materials` section."""

from typing import Annotated, Any, Self

import numpy as np
from pydantic import BeforeValidator, model_validator

from parbloch.case.base import BadKey, Section, canonical, closest_spelling, entries
from parbloch.case.units import Density, Modulus, Number, Speed
from parbloch.materials import tensors
from parbloch.materials.builtin import BUILTIN
from parbloch.materials.constants import (
    CONSTANT_SETS,
    RECIPROCAL_RATIOS,
    complete_set,
    stiffness_from,
)
from parbloch.materials.material import VOID, Material

_CONSTANTS = (*dict.fromkeys(key for keys in CONSTANT_SETS for key in keys), *RECIPROCAL_RATIOS)
_MODULI = [
    key for key in _CONSTANTS if key[0] in "CEG" or key in ("young", "lame", "bulk", "shear")
]
_STIFFNESS_LIMITS = (1e-12, 1e20)  # in Pa, for the largest entry of the matrix


def _not_void(density: Any) -> Any:
    if density == 0 and density is not False:
        raise ValueError("must be greater than 0. For empty space, use the built-in material void.")
    return density


_Row = Annotated[tuple[Modulus, ...], entries(6)]


class MaterialSection(Section):
    """A density in kg/m^3 and one set of elastic constants, with moduli in Pa."""

    young: Modulus | None = None
    poisson: Number | None = None
    lame: Modulus | None = None
    bulk: Modulus | None = None
    shear: Modulus | None = None
    longitudinal_speed: Speed | None = None
    shear_speed: Speed | None = None
    C11: Modulus | None = None
    C12: Modulus | None = None
    C13: Modulus | None = None
    C14: Modulus | None = None
    C22: Modulus | None = None
    C23: Modulus | None = None
    C33: Modulus | None = None
    C44: Modulus | None = None
    C55: Modulus | None = None
    C66: Modulus | None = None
    zener: Number | None = None
    E1: Modulus | None = None
    E2: Modulus | None = None
    E3: Modulus | None = None
    G12: Modulus | None = None
    G13: Modulus | None = None
    G23: Modulus | None = None
    nu12: Number | None = None
    nu13: Number | None = None
    nu23: Number | None = None
    nu21: Number | None = None
    nu31: Number | None = None
    nu32: Number | None = None
    stiffness: Annotated[tuple[_Row, ...], entries(6)] | None = None
    density: Annotated[Density, BeforeValidator(_not_void)]

    @model_validator(mode="after")
    def _check(self) -> Self:
        if not self.has_stiffness:
            return self
        complete_set(self.given(*_CONSTANTS))
        if self.poisson is not None and not -1 < self.poisson < 0.5:
            fluid = " At 0.5 a material is incompressible, like a fluid, and the method fails."
            raise BadKey(
                "poisson",
                f"must lie strictly between -1 and 0.5, or the stiffness is not positive "
                f"definite; it is {self.poisson:g}.{fluid if self.poisson == 0.5 else ''}",
            )
        named = {key: abs(getattr(self, key)) for key in self.given(*_MODULI)}
        for key, modulus in named.items():
            if 0 < modulus < 1e-7 * max(named.values()):
                raise BadKey(
                    key,
                    f"{modulus:g} Pa is tiny beside the other constants. A bare number is in Pa: "
                    "write its unit. If the value is intended, this is a fluid, which cannot be "
                    "modelled.",
                )
        with np.errstate(over="ignore", invalid="ignore"):
            largest = np.abs(self.build("this material").stiffness).max()
        low, high = _STIFFNESS_LIMITS
        if not low <= largest <= high:
            raise ValueError(
                f"a stiffness of {largest:g} Pa is outside the limits of {low:g} to "
                f"{high:g} Pa. Check its unit."
            )
        return self

    @property
    def has_stiffness(self) -> bool:
        """False for an entry that holds only a density."""
        return bool(self.given(*_CONSTANTS))

    def build(self, name: str) -> Material:
        constants = {key: getattr(self, key) for key in self.given(*_CONSTANTS)}
        stiffness = stiffness_from(constants, self.density)
        return Material(name, tensors.check_stiffness(stiffness, name), self.density)


class _VoidSection(MaterialSection):
    """The built-in material `void`."""

    @property
    def has_stiffness(self) -> bool:
        return True

    def build(self, name: str) -> Material:
        return VOID


def find_material(name: str, defined: dict[str, MaterialSection]) -> tuple[str, MaterialSection]:
    """Look a material up in the case's own entries, and then among the built-in ones.

    Returns the name as it is spelled there, and the entry. Raises ValueError if there is none.
    """
    for known, section in defined.items():
        if canonical(known) == canonical(name):
            return known, section
    for known, constants in BUILTIN.items():
        if canonical(known) == canonical(name):
            return known, MaterialSection.model_validate(constants)
    if canonical(name) == VOID.name:
        return VOID.name, _VoidSection.model_construct(density=0.0)
    close = closest_spelling(name, [*BUILTIN, VOID.name, *defined])
    hint = f" Did you mean '{close}'?" if close else ""
    raise ValueError(
        f"unknown material '{name}'.{hint} Define it under materials, or use one of "
        f"{', '.join(dict.fromkeys([*defined, *BUILTIN, VOID.name]))}."
    )
