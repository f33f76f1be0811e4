"""An entry of the `materials` section."""

from typing import Annotated, Any, Self

import numpy as np
from pydantic import BeforeValidator, model_validator

from parbloch.case.base import BadKey, Section, canonical, closest_spelling, entries
from parbloch.case.units import Density, Modulus, Number
from parbloch.materials import tensors
from parbloch.materials.builtin import BUILTIN
from parbloch.materials.material import Material

# Each set of keys that defines a stiffness, and the function that makes the (6, 6) matrix from it.
_CONSTANT_SETS = {
    ("young", "poisson"): tensors.isotropic,
    ("C11", "C12", "C44"): tensors.cubic,
    ("C11", "C12", "zener"): lambda c11, c12, a: tensors.cubic(c11, c12, a * (c11 - c12) / 2),
    ("C11", "C12", "C13", "C33", "C44"): tensors.hexagonal,
    ("C11", "C12", "C13", "C33", "C44", "C66"): tensors.tetragonal,
    ("stiffness",): np.array,
}
_CONSTANTS = tuple(dict.fromkeys(key for keys in _CONSTANT_SETS for key in keys))
_CONSTANT_SETS_TEXT = "; ".join(", ".join(keys) for keys in _CONSTANT_SETS)
_STIFFNESS_LIMITS = (1e-12, 1e20)  # in Pa, for the largest entry of the matrix


def _not_void(density: Any) -> Any:
    if density == 0 and density is not False:
        raise ValueError(
            "must be greater than 0. A void cannot be modelled, since the Fourier method gives "
            "spurious bands for it; fill it with a solid."
        )
    return density


_Row = Annotated[tuple[Modulus, ...], entries(6)]


class MaterialSection(Section):
    """A density in kg/m^3 and one set of elastic constants, with moduli in Pa."""

    young: Modulus | None = None
    poisson: Number | None = None
    C11: Modulus | None = None
    C12: Modulus | None = None
    C13: Modulus | None = None
    C33: Modulus | None = None
    C44: Modulus | None = None
    C66: Modulus | None = None
    zener: Number | None = None
    stiffness: Annotated[tuple[_Row, ...], entries(6)] | None = None
    density: Annotated[Density, BeforeValidator(_not_void)]

    @model_validator(mode="after")
    def _check(self) -> Self:
        if not self.has_stiffness:
            return self
        self._constant_set()
        if self.poisson is not None and not -1 < self.poisson < 0.5:
            fluid = " At 0.5 a material is incompressible, like a fluid, and the method fails."
            raise BadKey(
                "poisson",
                f"must lie strictly between -1 and 0.5, or the stiffness is not positive "
                f"definite; it is {self.poisson:g}.{fluid if self.poisson == 0.5 else ''}",
            )
        named = {key: abs(getattr(self, key)) for key in self.given(*_CONSTANTS) if key[0] == "C"}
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
        keys = self._constant_set()
        stiffness = _CONSTANT_SETS[keys](*(getattr(self, key) for key in keys))  # type: ignore[operator]
        return Material(name, tensors.check_stiffness(stiffness, name), self.density)

    def _constant_set(self) -> tuple[str, ...]:
        """The set of constants that this entry gives. Raises ValueError if it is not complete."""
        given = self.given(*_CONSTANTS)
        candidates = [keys for keys in _CONSTANT_SETS if set(given) <= set(keys)]
        if not candidates:
            raise ValueError(
                f"{', '.join(given)} do not go together. Give one of these sets: "
                f"{_CONSTANT_SETS_TEXT}."
            )
        missing = [key for key in candidates[0] if key not in given]
        if missing:
            raise ValueError(
                f"{' and '.join(missing)} must be given too. The sets of constants are: "
                f"{_CONSTANT_SETS_TEXT}."
            )
        return candidates[0]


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
    close = closest_spelling(name, [*BUILTIN, *defined])
    hint = f" Did you mean '{close}'?" if close else ""
    raise ValueError(
        f"unknown material '{name}'.{hint} Define it under materials, or use one of "
        f"{', '.join(dict.fromkeys([*defined, *BUILTIN]))}."
    )
