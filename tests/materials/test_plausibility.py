"""Constants with a unit left out get a warning, and real materials get none."""

import numpy as np
import pytest

from parbloch.case import build_microstructure, load_case
from parbloch.materials.builtin import BUILTIN


def warnings_for(constants, **microstructure):
    case = {
        "cell": {"size": [1e-3] * 3, "grid": [4, 4, 4]},
        "materials": {"it": constants},
        "microstructure": {"type": "homogeneous", "material": "it", **microstructure},
        "wavevectors": {"list": ["X"]},
        "bands": 1,
    }
    return [note for note in build_microstructure(load_case(case)).notes if "warning" in note]


def solid(young, poisson, density):
    return {"young": young, "poisson": poisson, "density": density}


REAL = {
    "diamond": {"C11": 1079e9, "C12": 124e9, "C44": 578e9, "density": 3515},
    "lead": solid(16e9, 0.44, 11340),
    "osmium": solid(560e9, 0.25, 22590),
    "silicone rubber": solid(1.175e5, 0.469, 1300),
    "gel": solid(3e3, 0.49, 1000),
    "polyurethane foam": solid(2e4, 0.3, 60),
    "melamine foam": solid(1.5e5, 0.3, 9),
    "silica aerogel": solid(1e6, 0.2, 100),
    "carbon aerogel": solid(1.5e3, 0.1, 0.2),
    "balsa": solid(3e9, 0.3, 130),
}


@pytest.mark.parametrize("name", [*REAL, *BUILTIN])
def test_real_materials_pass_in_silence(name):
    assert warnings_for({**REAL, **BUILTIN}[name]) == []


@pytest.mark.parametrize("name", ["diamond", *(name for name in BUILTIN if "rubber" not in name)])
@pytest.mark.parametrize(
    ("modulus", "density", "words"),
    [
        (1e-9, 1e-3, "were GPa and g/cm3 meant"),
        (1e-9, 1, "was GPa meant"),
        (1e-6, 1, "was MPa meant"),
        (1, 1e-3, "was g/cm3 meant"),
        (1e-6, 1e-12, "no solid has"),
        (1, 1e3, "no solid has"),
        (1e3, 1, "above diamond"),
    ],
)
def test_constants_in_other_units_are_noticed(name, modulus, density, words):
    scale = {"poisson": 1, "density": density}
    wrong = {key: x * scale.get(key, modulus) for key, x in {**BUILTIN, **REAL}[name].items()}
    (warning,) = warnings_for(wrong)
    assert warning.startswith("warning: it has") and words in warning


def test_speeds_in_km_s_are_noticed():
    (warning,) = warnings_for({"longitudinal_speed": 5.9, "shear_speed": 3.2, "density": 7800})
    assert "km/s" in warning


def test_materials_of_a_file_are_checked(tmp_path):
    np.save(tmp_path / "cell.npy", np.zeros((4, 4, 4), dtype=int))
    (warning,) = warnings_for(solid(200, 0.3, 7.8), type="file", path=tmp_path / "cell.npy")
    assert "were GPa and g/cm3 meant" in warning
