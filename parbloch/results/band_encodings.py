"""How the wave vectors and the plane-wave weights are laid out in results.h5."""

from typing import Any

import numpy as np

from parbloch.geometry.wavevectors import WaveVectors
from parbloch.store.quantities import JSON, Encoding, write_dataset

# By index of the wave vector, for those on the line of unfolding: the signed wave numbers of the
# plane waves on that line, (waves,) in rad/m, and each mode's share of |u|^2 on them,
# (bands, waves, polarisations). The polarisations are the homogenised solid's, slowest first.
PlaneWaveWeights = dict[int, tuple[np.ndarray, np.ndarray]]


def _write_wavevectors(group: Any, name: str, wavevectors: WaveVectors, units: str) -> None:
    own = group.create_group(name)
    own.attrs["kind"] = wavevectors.kind
    write_dataset(own, "direction", wavevectors.direction, units)
    write_dataset(own, "segments", np.array(wavevectors.segments, int).reshape(-1, 2), units)
    JSON.write(own, "corners", wavevectors.corners, "JSON")
    if wavevectors.mesh is not None:
        write_dataset(own, "mesh", wavevectors.mesh, units)


def _read_wavevectors(group: Any, name: str) -> WaveVectors:
    own = group[name]
    return WaveVectors(
        own.attrs["kind"],
        group["k_reduced"][()],
        own["direction"][()],
        tuple(map(tuple, JSON.read(own, "corners"))),
        tuple(map(tuple, own["segments"][()].tolist())),
        tuple(own["mesh"][()].tolist()) if "mesh" in own else None,
    )


def _write_plane_waves(group: Any, name: str, waves: PlaneWaveWeights, units: str) -> None:
    if index := sorted(waves):
        write_dataset(group, f"{name}/k_index", index, "1")
        write_dataset(group, f"{name}/wavenumber", [waves[i][0] for i in index], units)
        write_dataset(group, f"{name}/weight", [waves[i][1] for i in index], "1")


def _read_plane_waves(group: Any, name: str) -> PlaneWaveWeights:
    own = group[name]
    pairs = zip(own["wavenumber"][()], own["weight"][()], strict=True)
    return dict(zip(own["k_index"][()].tolist(), pairs, strict=True))


WAVEVECTORS = Encoding(_write_wavevectors, _read_wavevectors)
PLANE_WAVES = Encoding(_write_plane_waves, _read_plane_waves)
