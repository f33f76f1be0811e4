"""The tables of a result, as named columns. CSV files and results.h5 both hold these."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from parbloch.analysis.equivalent import POLARIZATIONS, Homogenized
from parbloch.analysis.scatter import UnfoldedScatter, scatter
from parbloch.analysis.states import DensityOfStates
from parbloch.analysis.unfolding import Unfolded
from parbloch.results.band_structure import Bands
from parbloch.results.ensemble import Ensemble
from parbloch.results.result import Result
from parbloch.support.prefixes import segment_names

_TURN = 2 * np.pi


class Column(NamedTuple):
    name: str
    values: ArrayLike
    units: str = "1"


def bands_table(bands: Bands) -> list[Column]:
    index, band = np.indices(bands.omega.shape).reshape(2, -1)
    columns = [
        Column("k_index", index),
        Column("band", band + 1),
        *(Column(f"k{axis + 1}", bands.k_reduced[index, axis]) for axis in range(3)),
        Column("omega_rad_s", bands.omega.ravel(), "rad/s"),
        Column("frequency_hz", bands.frequency.ravel(), "Hz"),
        Column("error", bands.error.ravel()),
        *_vector("vg_{}", bands.group_velocity.reshape(-1, 3), "m/s"),
        Column("converged", bands.converged.ravel()),
        Column("longitudinal", bands.longitudinal.ravel()),
        *_vector("k{}_rad_m", bands.k[index], "rad/m"),
        Column("distance_rad_m", bands.distance[index], "rad/m"),
    ]
    if isinstance(bands, Ensemble):
        columns.append(Column("omega_std_rad_s", bands.omega_std.ravel(), "rad/s"))
        columns.append(Column("frequency_std_hz", bands.frequency_std.ravel(), "Hz"))
    return columns


def derived_tables(bands: Bands) -> dict[str, list[Column]]:
    """Those tables besides the bands that the result has the data for."""
    tables = {}
    if bands.wavevectors.segments:
        tables["gaps"] = _gaps(bands)
    if (solid := bands.homogenized) is not None:
        runs = bands.realizations if isinstance(bands, Ensemble) else []
        each = [one for run in runs if (one := run.homogenized) is not None]
        tables["homogenization"] = _homogenization(solid, each)
        tables["speeds"] = _speeds(solid, each, _directions(bands, solid))
    names = np.array(POLARIZATIONS[bands.cell.kinematics])
    if isinstance(bands, Result):
        if bands.density_of_states is not None:
            tables["density_of_states"] = _states(bands.density_of_states)
        if (unfolded := bands.unfolded) is not None:
            tables["unfolding"] = _unfolding(unfolded, names)
    if isinstance(bands, Ensemble) and (pooled := bands.unfolded) is not None:
        tables["unfolding"] = _pooled_unfolding(pooled, names)
    return tables


def _vector(pattern: str, values: np.ndarray, units: str = "1") -> list[Column]:
    return [Column(pattern.format(name), values[:, axis], units) for axis, name in enumerate("xyz")]


def _gaps(bands: Bands) -> list[Column]:
    found = [bands.gaps, *bands.segment_gaps]
    segment = np.repeat(np.arange(len(found)), [len(gaps) for gaps in found])
    gaps = [gap for gaps in found for gap in gaps]
    band = np.array([gap.band for gap in gaps], dtype=int)
    lower, upper = np.array([(gap.lower, gap.upper) for gap in gaps]).reshape(-1, 2).T
    return [
        Column("scope", np.array(["complete", *segment_names(bands.wavevectors)])[segment], "text"),
        Column("segment", segment - 1),
        Column("lower_band", band),
        Column("upper_band", band + 1),
        Column("lower_rad_s", lower, "rad/s"),
        Column("upper_rad_s", upper, "rad/s"),
        Column("lower_hz", lower / _TURN, "Hz"),
        Column("upper_hz", upper / _TURN, "Hz"),
        Column("width_over_midgap", [gap.relative_width for gap in gaps]),
    ]


def _states(states: DensityOfStates) -> list[Column]:
    return [
        Column("omega_rad_s", states.omega, "rad/s"),
        Column("frequency_hz", states.omega / _TURN, "Hz"),
        Column("states_per_rad_s", states.density, "s/rad"),
        Column("states_per_hz", states.density * _TURN, "1/Hz"),
        Column("states_below", (states.integrated[:-1] + states.integrated[1:]) / 2),
    ]


def _constants(solid: Homogenized) -> dict[str, float]:
    strains = solid.cell.strains
    stiffness = {
        f"C{strains[i] + 1}{strains[j] + 1}": float(solid.stiffness[i, j])
        for i, j in zip(*np.triu_indices(len(strains)), strict=True)
    }
    return {"density": solid.density} | solid.moduli | stiffness


def _homogenization(solid: Homogenized, each: list[Homogenized]) -> list[Column]:
    def values(one: Homogenized) -> list[float]:
        return list(_constants(one).values())

    names = list(_constants(solid))
    ratio = ("poisson", "zener")
    units = ["kg/m^3"] + ["1" if name.startswith(ratio) else "Pa" for name in names[1:]]
    effective = scatter([values(one) for one in each or [solid]])
    voigt, reuss = solid.bounds
    by_row = "see units"
    return [
        Column("quantity", names, "text"),
        Column("units", units, "text"),
        Column("effective", effective.mean, by_row),
        Column("voigt", values(voigt), by_row),
        Column("reuss", values(reuss), by_row),
        *([Column("effective_std", effective.std, by_row)] if each else []),
    ]


def _directions(bands: Bands, solid: Homogenized) -> np.ndarray:
    """Unit vectors, each line once: axes, diagonals, the path's corners and the unfolding."""
    vectors = [*solid.directions, *(bands.k[index] for index, _ in bands.wavevectors.corners)]
    if bands.unfold_direction is not None:
        vectors.append(bands.unfold_direction)
    array = np.array(vectors, dtype=float)
    array[:, bands.cell.dimension :] = 0
    array = array[array.any(axis=1)]
    array /= np.linalg.norm(array, axis=1, keepdims=True)
    repeated = np.tril(np.abs(array @ array.T) > 1 - 1e-12, -1).any(axis=1)
    return array[~repeated]


def _speeds(solid: Homogenized, each: list[Homogenized], directions: np.ndarray) -> list[Column]:
    speed = scatter([one.speeds(directions).ravel() for one in each or [solid]])
    voigt, reuss = solid.bounds
    return [
        *_vector("n{}", np.repeat(directions, len(solid.polarizations), axis=0)),
        Column("polarization", solid.polarizations * len(directions), "text"),
        Column("speed_m_s", speed.mean, "m/s"),
        Column("voigt_m_s", voigt.speeds(directions).ravel(), "m/s"),
        Column("reuss_m_s", reuss.speeds(directions).ravel(), "m/s"),
        *([Column("speed_std_m_s", speed.std, "m/s")] if each else []),
    ]


def _waves(waves: Unfolded | UnfoldedScatter, names: np.ndarray) -> list[Column]:
    return [
        Column("polarization", names[waves.polarization], "text"),
        Column("wavenumber_rad_m", waves.wavenumber, "rad/m"),
        Column("wavelength_m", waves.wavelength, "m"),
    ]


def _unfolding(unfolded: Unfolded, names: np.ndarray) -> list[Column]:
    return [
        *_waves(unfolded, names),
        Column("omega_rad_s", unfolded.omega, "rad/s"),
        Column("frequency_hz", unfolded.frequency, "Hz"),
        Column("phase_velocity_m_s", unfolded.phase_velocity, "m/s"),
        Column("group_velocity_m_s", unfolded.group_velocity, "m/s"),
        Column("weight", unfolded.weight),
        Column("captured", unfolded.captured),
        Column("supported", unfolded.supported),
        Column("k_index", unfolded.k_index),
        Column("band", unfolded.band),
    ]


def _pooled_unfolding(pooled: UnfoldedScatter, names: np.ndarray) -> list[Column]:
    return [
        *_waves(pooled, names),
        Column("omega_rad_s", pooled.omega.mean, "rad/s"),
        Column("frequency_hz", pooled.omega.mean / _TURN, "Hz"),
        Column("phase_velocity_m_s", pooled.phase_velocity.mean, "m/s"),
        Column("group_velocity_m_s", pooled.group_velocity.mean, "m/s"),
        Column("weight", pooled.weight.mean),
        Column("realizations", pooled.count),
        Column("omega_std_rad_s", pooled.omega.std, "rad/s"),
        Column("phase_velocity_std_m_s", pooled.phase_velocity.std, "m/s"),
        Column("group_velocity_std_m_s", pooled.group_velocity.std, "m/s"),
    ]
