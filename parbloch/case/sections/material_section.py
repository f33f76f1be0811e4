"""An entry of the `materials` section."""

from typing import Annotated, Any, Self

import numpy as np
from pydantic import BeforeValidator, model_validator

from parbloch.case.base import BadKey, Section, canonical, entries, nearest
from parbloch.case.units import Density, Modulus, Number
from parbloch.materials import tensors
from parbloch.materials.builtin import BUILTIN
from parbloch.materials.material import Material

# The sets of keys that define a stiffness.
_FORMS = {
    ("young", "poisson"): tensors.isotropic,
    ("C11", "C12", "C44"): tensors.cubic,
    ("C11", "C12", "zener"): lambda c11, c12, a: tensors.cubic(c11, c12, a * (c11 - c12) / 2),
    ("C11", "C12", "C13", "C33", "C44"): tensors.hexagonal,
    ("C11", "C12", "C13", "C33", "C44", "C66"): tensors.tetragonal,
    ("stiffness",): np.array,
}
_CONSTANTS = tuple(dict.fromkeys(key for form in _FORMS for key in form))
_FORMS_TEXT = "; ".join(", ".join(form) for form in _FORMS)
_MODULI = (1e-12, 1e20)  # Pa


def _not_void(density: Any) -> Any:
    if density == 0 and density is not False:
        raise ValueError(
            "must be greater than 0. A void cannot be modelled, since the Fourier method gives "
            "spurious bands for it; fill it with a solid."
        )
    return density


_Row = Annotated[tuple[Modulus, ...], entries(6)]


class MaterialSection(Section):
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
        if not self.is_whole:
            return self
        self._form()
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
                    "write its unit. If it is meant, this is a fluid, which cannot be modelled.",
                )
        with np.errstate(over="ignore", invalid="ignore"):
            largest = np.abs(self.build("this material").stiffness).max()
        if not _MODULI[0] <= largest <= _MODULI[1]:
            raise ValueError(
                f"a stiffness of {largest:g} Pa is outside the limits of {_MODULI[0]:g} to "
                f"{_MODULI[1]:g} Pa. Check its unit."
            )
        return self

    @property
    def is_whole(self) -> bool:
        """False for an entry that holds only a density."""
        return bool(self.given(*_CONSTANTS))

    def build(self, name: str) -> Material:
        form = self._form()
        stiffness = _FORMS[form](*(getattr(self, key) for key in form))  # type: ignore[operator]
        return Material(name, tensors.check_stiffness(stiffness, name), self.density)

    def _form(self) -> tuple[str, ...]:
        given = self.given(*_CONSTANTS)
        wider = [form for form in _FORMS if set(given) <= set(form)]
        if not wider:
            raise ValueError(
                f"{', '.join(given)} do not go together. Give one of these sets: {_FORMS_TEXT}."
            )
        missing = [key for key in wider[0] if key not in given]
        if missing:
            raise ValueError(
                f"{' and '.join(missing)} must be given too. The sets of constants are: "
                f"{_FORMS_TEXT}."
            )
        return wider[0]


def find_material(name: str, defined: dict[str, MaterialSection]) -> tuple[str, MaterialSection]:
    """The case's own entry of this name, or else the built-in one, and the name that it has."""
    for known, section in defined.items():
        if canonical(known) == canonical(name):
            return known, section
    for known, constants in BUILTIN.items():
        if canonical(known) == canonical(name):
            return known, MaterialSection.model_validate(constants)
    close = nearest(name, [*BUILTIN, *defined])
    hint = f" Did you mean '{close}'?" if close else ""
    raise ValueError(
        f"unknown material '{name}'.{hint} Define it under materials, or use one of "
        f"{', '.join(dict.fromkeys([*defined, *BUILTIN]))}."
    )
