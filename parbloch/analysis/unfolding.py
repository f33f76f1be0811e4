"""Bands unfolded onto true wave numbers along one line."""

from dataclasses import dataclass

import numpy as np

# A standing wave at a zone boundary has at most half of its weight on each of its two plane waves.
SUPPORTING_WEIGHT = 0.5 + 1e-6
LISTED_WEIGHT = 0.1


@dataclass(frozen=True, eq=False)
class Unfolded:
    """Plane waves along one line, each with the band that carries most of it.

    All arrays are (entries,), sorted by polarisation and then by wave number. A mode's *weight* on
    a plane wave is that wave's share of the mode's squared displacement.
    """

    polarization: np.ndarray  # from 0, slowest first
    wavenumber: np.ndarray  # positive, in rad/m
    k_index: np.ndarray
    band: np.ndarray  # from 1: the band with the most weight on this plane wave
    omega: np.ndarray  # in rad/s
    group_velocity: np.ndarray  # along the wave, in m/s; NaN if a degeneracy hides it
    weight: np.ndarray  # of that band and those degenerate with it
    captured: np.ndarray  # of all computed bands
    supported: np.ndarray  # True if the band has converged and its weight is above 1/2

    def __repr__(self) -> str:
        return f"<Unfolded: {len(self.omega)} waves, {self.supported.sum()} of them supported>"

    @property
    def frequency(self) -> np.ndarray:
        return self.omega / (2 * np.pi)

    @property
    def wavelength(self) -> np.ndarray:
        return 2 * np.pi / self.wavenumber

    @property
    def phase_velocity(self) -> np.ndarray:
        return self.omega / self.wavenumber


def unfold(
    k_index: np.ndarray,
    wavenumber: np.ndarray,
    weight: np.ndarray,
    omega: np.ndarray,
    slope: np.ndarray,
    converged: np.ndarray,
    resolved: np.ndarray,
    tolerance: float,
) -> Unfolded:
    """Find the band behind each plane wave on the line, from the k wave vectors that lie on it.

    `wavenumber` is (k, waves), signed, and `weight` is (k, bands, waves, polarisations). `omega`,
    `converged` and `slope`, the group velocity along the line, are (k, bands). `resolved`, (k,),
    says where degenerate modes were told apart along this line and not along another.
    """
    split = np.diff(omega, axis=1, prepend=0) > 2 * tolerance * omega
    level = np.cumsum(split, axis=1)
    degenerate = level[:, :, None] == level[:, None, :]
    summed = (degenerate @ weight.reshape(*omega.shape, -1)).reshape(weight.shape)

    point, wave, polarization = np.nonzero(
        (summed.max(axis=1) >= LISTED_WEIGHT)
        & (np.abs(wavenumber) > 1e-9 * np.abs(wavenumber).max())[..., None]
    )
    shares = weight[point, :, wave, polarization]
    members = degenerate[point, summed[point, :, wave, polarization].argmax(axis=1)]
    held = shares * members
    band, total = held.argmax(axis=1), held.sum(axis=1)
    signed = wavenumber[point, wave]
    # Time reversal turns the wave at -q into one at +q with the opposite velocity.
    velocity = np.sign(signed) * (held * slope[point]).sum(axis=1) / total
    # Degenerate modes may mix this wave with others, and then have none of their velocities.
    purity = (held * weight[point, :, wave].sum(axis=-1)).sum(axis=1) / total
    mixed = ~resolved[point] | (purity < 0.99 * total)
    velocity[(members.sum(axis=1) > 1) & mixed] = np.nan
    supported = (total > SUPPORTING_WEIGHT) & converged[point, band]

    # Equivalent wave vectors give the same wave more than once: keep its best entry.
    label = label_waves(polarization, np.abs(signed))
    order = np.lexsort((-total, np.isnan(velocity), ~supported, label))
    keep = order[np.unique(label[order], return_index=True)[1]]
    return Unfolded(
        polarization=polarization[keep],
        wavenumber=np.abs(signed)[keep],
        k_index=k_index[point][keep],
        band=band[keep] + 1,
        omega=omega[point, band][keep],
        group_velocity=velocity[keep],
        weight=total[keep],
        captured=shares.sum(axis=1)[keep],
        supported=supported[keep],
    )


def label_waves(polarization: np.ndarray, wavenumber: np.ndarray) -> np.ndarray:
    """Number the distinct waves from 0, by polarisation and then by wave number."""
    order = np.lexsort((wavenumber, polarization))
    further = np.diff(wavenumber[order], prepend=0) > 1e-9 * wavenumber[order]
    new = further | (np.diff(polarization[order], prepend=-1) != 0)
    label = np.empty(len(order), dtype=int)
    label[order] = np.cumsum(new) - 1
    return label
