"""The sets of elastic constants that papers print, and the stiffness that each set gives."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from parbloch.materials import tensors

# A Poisson's ratio may be given for either of its two directions of loading.
RECIPROCAL_RATIOS = {"nu21": "nu12", "nu31": "nu13", "nu32": "nu23"}
# A printed C66 may differ from (C11 - C12) / 2 by this fraction of C11, for rounding.
_ROUNDING = 0.01


def _from_shear(c11: float, shear: float) -> np.ndarray:
    return tensors.cubic(c11, c11 - 2 * shear, shear)


def _from_young_and_shear(young: float, shear: float) -> np.ndarray:
    if not 0 < young < 3 * shear:
        raise ValueError("young must lie strictly between 0 and 3 times shear in a stable solid.")
    return tensors.isotropic(young, young / (2 * shear) - 1)


def _from_speeds(longitudinal: float, shear: float, density: float) -> np.ndarray:
    if 3 * longitudinal**2 <= 4 * shear**2:
        raise ValueError(
            f"longitudinal_speed must be more than 1.155 times shear_speed in a stable solid, but "
            f"they are {longitudinal:g} and {shear:g} m/s. Check their order and their units."
        )
    return _from_shear(density * longitudinal**2, density * shear**2)


def _trigonal_with_c66(*constants: float) -> np.ndarray:
    *independent, c66 = constants
    stiffness = tensors.trigonal(*independent)
    if abs(stiffness[5, 5] - c66) > _ROUNDING * abs(stiffness[0, 0]):
        raise ValueError(
            f"a trigonal crystal has C66 = (C11 - C12) / 2 = {stiffness[5, 5] / 1e9:.4g} GPa, not "
            f"{c66 / 1e9:.4g} GPa. Check the constants."
        )
    return stiffness


# Each function takes the values of its keys, in order.
_FORMULAS: dict[str, Callable[..., np.ndarray]] = {
    "young poisson": tensors.isotropic,
    "lame shear": lambda lame, shear: tensors.cubic(lame + 2 * shear, lame, shear),
    "bulk shear": lambda bulk, shear: _from_shear(bulk + 4 * shear / 3, shear),
    "young shear": _from_young_and_shear,
    "longitudinal_speed shear_speed density": _from_speeds,
    "C11 C44": _from_shear,
    "C11 C12 C44": tensors.cubic,
    "C11 C12 zener": lambda c11, c12, a: tensors.cubic(c11, c12, a * (c11 - c12) / 2),
    "C11 C12 C13 C33 C44": tensors.hexagonal,
    "C11 C13 C33 C44 C66": lambda c11, c13, c33, c44, c66: tensors.hexagonal(
        c11, c11 - 2 * c66, c13, c33, c44
    ),
    "C11 C12 C13 C33 C44 C66": tensors.tetragonal,
    "C11 C12 C13 C14 C33 C44": tensors.trigonal,
    "C11 C12 C13 C14 C33 C44 C66": _trigonal_with_c66,
    "C11 C12 C13 C22 C23 C33 C44 C55 C66": tensors.orthotropic,
    "stiffness": np.array,
}
_BY_KEYS = {tuple(keys.removesuffix(" density").split()): keys for keys in _FORMULAS}
# Transversely isotropic about x, then about z, and then orthotropic.
_ENGINEERING = (
    "E1 E2 nu12 nu23 G12",
    "E1 E2 nu12 G12 G23",
    "E1 E3 nu12 nu13 G13",
    "E1 E3 nu13 G12 G13",
    "E1 E2 E3 nu12 nu13 nu23 G12 G13 G23",
)
CONSTANT_SETS = (*_BY_KEYS, *(tuple(keys.split()) for keys in _ENGINEERING))


def stiffness_from(constants: Mapping[str, Any], density: float) -> np.ndarray:
    """The (6, 6) stiffness in Pa that one of `CONSTANT_SETS` gives, or else a ValueError.

    Moduli are in Pa, speeds in m/s and the density in kg/m^3.
    """
    keys = complete_set(list(constants))
    if keys not in _BY_KEYS:
        return _from_engineering(constants)
    values = {**constants, "density": density}
    return _FORMULAS[_BY_KEYS[keys]](*(values[key] for key in _BY_KEYS[keys].split()))


def complete_set(given: list[str]) -> tuple[str, ...]:
    """The set that these keys make up. Raises a ValueError that says what is missing or extra."""
    for key, other in RECIPROCAL_RATIOS.items():
        if key in given and other in given:
            raise ValueError(f"give only one of {other} and {key}, since each fixes the other.")
    names = {RECIPROCAL_RATIOS.get(key, key) for key in given}
    candidates = [keys for keys in CONSTANT_SETS if names <= set(keys)]
    if not candidates:
        related = [keys for keys in CONSTANT_SETS if names & set(keys)]
        raise ValueError(
            f"{', '.join(given)} do not go together. Give one of these sets: {_spelt(related)}."
        )
    keys = min(candidates, key=len)
    if missing := [key for key in keys if key not in names]:
        raise ValueError(
            f"{' and '.join(missing)} must be given too. The sets with these constants are: "
            f"{_spelt(candidates)}."
        )
    return keys


def _spelt(sets: list[tuple[str, ...]]) -> str:
    return "; ".join(", ".join(keys) for keys in sets)


def _from_engineering(constants: Mapping[str, float]) -> np.ndarray:
    """nu_ij is the contraction along j over the extension along i, under a stress along i."""
    for key, value in constants.items():
        if key[0] in "EG" and value <= 0:
            raise ValueError(f"{key} must be greater than 0, not {value:g}.")
    # A transversely isotropic solid lacks the modulus of one axis, which is like axis 2 or 1.
    young = [constants["E1"], constants.get("E2", constants["E1"])]
    young.append(constants.get("E3", young[1]))
    compliance = np.full((6, 6), np.nan)
    compliance[range(3), range(3)] = 1 / np.array(young)
    for key, value in constants.items():
        if key[0] != "E":
            i, j = int(key[-2]) - 1, int(key[-1]) - 1
            if key[0] == "G":
                compliance[6 - i - j, 6 - i - j] = 1 / value
            else:
                compliance[i, j] = compliance[j, i] = -value / young[i]
    if len(constants) == 5:
        _fill_transverse(compliance, axis=0 if "E2" in constants else 2)
    compliance = np.nan_to_num(compliance)
    eigenvalues = np.linalg.eigvalsh(compliance)
    if not eigenvalues[0] > 1e-12 * eigenvalues[-1]:
        raise ValueError(
            "no stable solid has these constants: the compliance is not positive definite. Check "
            "the Poisson's ratios. nu12 is the contraction along y over the extension along x, "
            "under a stress along x. For the opposite convention, write nu21."
        )
    stiffness = np.linalg.inv(compliance)
    return (stiffness + stiffness.T) / 2


def _fill_transverse(compliance: np.ndarray, axis: int) -> None:
    """Complete a compliance whose missing entries are NaN, by its symmetry about this axis."""
    given, other = (1, 2) if axis == 0 else (0, 1)
    compliance[axis, other] = compliance[other, axis] = compliance[axis, given]
    compliance[3 + given, 3 + given] = compliance[3 + other, 3 + other]
    # In the plane of isotropy, 1 / G = 2 (1 + nu) / E.
    normal, shearing = compliance[given, given], compliance[3 + axis, 3 + axis]
    if np.isnan(shearing):
        compliance[3 + axis, 3 + axis] = 2 * (normal - compliance[given, other])
    else:
        compliance[given, other] = compliance[other, given] = normal - shearing / 2
