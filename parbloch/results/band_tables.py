"""The tables that follow from a band structure. CSV files and results.h5 both hold them."""

from collections.abc import Sequence

import numpy as np

from parbloch.analysis.equivalent import Homogenized
from parbloch.analysis.gaps import Gap
from parbloch.analysis.scatter import UnfoldedScatter, scatter
from parbloch.analysis.states import DensityOfStates
from parbloch.analysis.unfolding import Unfolded
from parbloch.geometry.wavevectors import WaveVectors
from parbloch.store.csv_files import Column

_TURN = 2 * np.pi


def axis_columns(pattern: str, values: np.ndarray, units: str = "1") -> list[Column]:
    """The x, y and z columns of (rows, 3) values; `pattern` has {} where the axis is named."""
    return [Column(pattern.format(name), values[:, axis], units) for axis, name in enumerate("xyz")]


def gap_table(
    wavevectors: WaveVectors, overall: list[Gap], on_path: list[Gap], by_segment: list[list[Gap]]
) -> list[Column]:
    """Rows for the complete gaps, for those of only the path or the mesh, and for each segment."""
    complete = [gap for gap in overall if gap.complete]
    confirmed = {gap.band for gap in complete}
    partial = [gap for gap in on_path or overall if gap.band not in confirmed]
    labels = dict(wavevectors.corners)
    names = ["-".join(labels.get(end, str(end)) for end in ends) for ends in wavevectors.segments]
    found = [complete, partial, *by_segment]
    scope = np.repeat(np.arange(len(found)), [len(gaps) for gaps in found])
    gaps = [gap for gaps in found for gap in gaps]
    band = np.array([gap.band for gap in gaps], dtype=int)
    lower, upper = np.array([(gap.lower, gap.upper) for gap in gaps]).reshape(-1, 2).T
    return [
        Column("scope", np.array(["complete", wavevectors.kind, *names])[scope], "text"),
        Column("segment", np.maximum(scope - 2, -1)),
        Column("lower_band", band),
        Column("upper_band", band + 1),
        Column("lower_rad_s", lower, "rad/s"),
        Column("upper_rad_s", upper, "rad/s"),
        Column("lower_hz", lower / _TURN, "Hz"),
        Column("upper_hz", upper / _TURN, "Hz"),
        Column("width_over_midgap", [gap.relative_width for gap in gaps]),
    ]


def states_table(states: DensityOfStates) -> list[Column]:
    return [
        Column("omega_rad_s", states.omega, "rad/s"),
        Column("frequency_hz", states.omega / _TURN, "Hz"),
        Column("states_per_rad_s", states.density, "s/rad"),
        Column("states_per_hz", states.density * _TURN, "1/Hz"),
        Column("states_below", (states.integrated[:-1] + states.integrated[1:]) / 2),
    ]


def _elastic_constants(solid: Homogenized) -> dict[str, float]:
    strains = solid.cell.strains
    stiffness = {
        f"C{strains[i] + 1}{strains[j] + 1}": float(solid.stiffness[i, j])
        for i, j in zip(*np.triu_indices(len(strains)), strict=True)
    }
    return {"density": solid.density} | solid.moduli | stiffness


def moduli_table(solid: Homogenized, each: Sequence[Homogenized]) -> list[Column]:
    """`each` holds the solids of an ensemble's realizations, and is empty for a single cell."""

    def values(one: Homogenized) -> list[float]:
        return list(_elastic_constants(one).values())

    names = list(_elastic_constants(solid))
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


def _distinct_directions(solid: Homogenized, lines: list[np.ndarray]) -> np.ndarray:
    """Unit vectors along the axes, the diagonals and `lines`, with no two of them parallel."""
    array = np.array([*solid.directions, *lines], dtype=float)
    array[:, solid.cell.dimension :] = 0
    array = array[array.any(axis=1)]
    array /= np.linalg.norm(array, axis=1, keepdims=True)
    repeated = np.tril(np.abs(array @ array.T) > 1 - 1e-12, -1).any(axis=1)
    return array[~repeated]


def speed_table(
    solid: Homogenized, each: Sequence[Homogenized], lines: list[np.ndarray]
) -> list[Column]:
    directions = _distinct_directions(solid, lines)
    speed = scatter([one.speeds(directions).ravel() for one in each or [solid]])
    voigt, reuss = solid.bounds
    return [
        *axis_columns("n{}", np.repeat(directions, len(solid.polarizations), axis=0)),
        Column("polarization", solid.polarizations * len(directions), "text"),
        Column("speed_m_s", speed.mean, "m/s"),
        Column("voigt_m_s", voigt.speeds(directions).ravel(), "m/s"),
        Column("reuss_m_s", reuss.speeds(directions).ravel(), "m/s"),
        *([Column("speed_std_m_s", speed.std, "m/s")] if each else []),
    ]


def _wave_columns(waves: Unfolded | UnfoldedScatter, names: Sequence[str]) -> list[Column]:
    return [
        Column("polarization", np.array(names)[waves.polarization], "text"),
        Column("wavenumber_rad_m", waves.wavenumber, "rad/m"),
        Column("wavelength_m", waves.wavelength, "m"),
    ]


def unfolding_table(unfolded: Unfolded, names: Sequence[str]) -> list[Column]:
    return [
        *_wave_columns(unfolded, names),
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


def pooled_unfolding_table(pooled: UnfoldedScatter, names: Sequence[str]) -> list[Column]:
    return [
        *_wave_columns(pooled, names),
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
