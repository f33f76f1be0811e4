"""A result as a pandas table or an xarray Dataset. Both libraries are optional."""

from importlib import import_module
from typing import Any

import numpy as np

from parbloch.errors import InputError
from parbloch.store.csv_files import Column

_K, _MODE, _CURVE = ("k_index",), ("k_index", "band"), ("wave", "frequency")
# For each study, the attributes that its Dataset holds, with their dimensions and units.
_VARIABLES: dict[str, dict[str, tuple[tuple[str, ...], str]]] = {
    "bands": {
        "frequency": (_MODE, "Hz"),
        "omega": (_MODE, "rad/s"),
        "frequency_std": (_MODE, "Hz"),
        "omega_std": (_MODE, "rad/s"),
        "group_velocity": ((*_MODE, "axis"), "m/s"),
        **dict.fromkeys(("longitudinal", "out_of_plane", "error", "grid_error"), (_MODE, "1")),
        **dict.fromkeys(("converged", "degenerate"), (_MODE, "1")),
        "k": ((*_K, "axis"), "rad/m"),
        "k_reduced": ((*_K, "axis"), "1"),
        "distance": (_K, "rad/m"),
    },
    "attenuation": {
        **dict.fromkeys(("attenuation", "attenuation_error", "first_order"), (_CURVE, "Np/m")),
        "attenuation_db_mm": (_CURVE, "dB/mm"),
        **dict.fromkeys(("phase_velocity", "phase_velocity_error"), (_CURVE, "m/s")),
        "group_velocity": (_CURVE, "m/s"),
        **dict.fromkeys(("inverse_q", "reliable"), (_CURVE, "1")),
        "rayleigh_coefficient": (("wave",), "Np/m/Hz^4"),
    },
}


def optional_library(name: str) -> Any:
    try:
        return import_module(name)
    except ImportError:
        raise InputError(f"to_{name} needs {name}. Install it with: pip install {name}") from None


def data_frame(columns: list[Column]) -> Any:
    frame = optional_library("pandas").DataFrame({c.name: np.array(c.values) for c in columns})
    frame.attrs["units"] = {column.name: column.units for column in columns}
    return frame


def dataset(result: Any) -> Any:
    xarray = optional_library("xarray")
    variables = {
        name: (dimensions, np.array(values), {"units": units})
        for name, (dimensions, units) in _VARIABLES[result.study].items()
        if (values := getattr(result, name, None)) is not None
    }
    if result.study == "attenuation":
        frequency = ("frequency", np.array(result.frequency), {"units": "Hz"})
        return xarray.Dataset(variables, {"wave": list(result.waves), "frequency": frequency})
    indices = {"k_index": np.arange(len(result.k)), "band": np.arange(result.bands) + 1}
    return xarray.Dataset(variables, indices | {"axis": list("xyz")}).set_coords("distance")
