"""The sampling error that comes from simulating only one cell's grains.

All directions in a cell meet the same grains, so the scatter between them misses this error. It is
computed instead. To first order, the estimate of omega^2 / x^2 is a quadratic form in the Fourier
coefficients z(G) of the cell's fluctuations, the sum over G of z* Q(G) z, and Q follows from the
samples, their weights and the window. The z are nearly independent and Gaussian, with variance W(G)
/ V. The variance of the estimate is therefore the sum of (W / V)^2 trace((Q(G) + Q(-G))^2) / 2.
"""

import numpy as np
from scipy.spatial.transform import Rotation

from parbloch.analysis.scattering.dispersion import WaveSamples, window_transform
from parbloch.analysis.scattering.theory import coupling, hemisphere, plane_waves
from parbloch.microstructure.correlation import Correlation

_RADII, _DIRECTIONS = 48, 24  # of the quadrature over G
# Beyond the scattered waves' own wave numbers, the quadrature goes this many over the length of
# correlation.
_TAIL = 4.0


def cell_noise(
    correlation: Correlation,
    volume: float,
    samples: WaveSamples,
    wavevectors: np.ndarray,
    polarizations: np.ndarray,
    omega: np.ndarray,
    window: float,
) -> np.ndarray:
    """The standard deviation of omega^2 / x^2, (omega,), as `WaveSamples.scatter` gives it.

    `wavevectors` and `polarizations` are the samples', (samples, 3). `volume` is the cell's, in
    m^3.
    """
    mean = correlation.voigt, correlation.density
    slowest = plane_waves(*mean, hemisphere(20))[0].min()
    reach = np.linalg.norm(wavevectors, axis=1).max() + omega.max() / slowest
    g, measure = _quadrature(correlation, reach)
    variance_of_z = correlation.spectrum(g) / volume
    weight = measure * volume / (2 * np.pi) ** 3 * variance_of_z**2

    amplitudes, static_amplitudes, frequencies = [], [], []
    for q, e, x in zip(wavevectors, polarizations, samples.nominal, strict=True):
        p = q + np.stack([g, -g], axis=1)
        own, scattered = plane_waves(*mean, p)
        elastic, inertial = coupling(correlation, q, e, p, scattered)
        static_amplitudes.append(elastic / (own[..., None] * x))
        amplitudes.append(static_amplitudes[-1] - inertial)
        frequencies.append(own)
    # From here on, one axis runs over the samples, the two signs of G and the three polarisations.
    dynamic, static = (
        np.stack(a, axis=1).reshape(len(g), 6 * len(a), -1) for a in (amplitudes, static_amplitudes)
    )
    own = np.stack(frequencies, axis=1).reshape(len(g), -1)

    table = np.linspace(own.min(), own.max(), 2000)
    kernels = np.sin(np.outer(table, samples.times)) / table[:, None]
    responses = omega**2 * (kernels @ window_transform(samples.times, window, omega))
    noise = np.zeros(len(omega), complex)
    for index, shares in enumerate(samples.weights(omega)):
        share = np.repeat(shares, 6)
        response = share * np.interp(own, table, responses[:, index])
        real = _form(dynamic, response.real) + _form(static, share)
        real, imaginary = (
            weight @ np.sum(m**2, axis=(1, 2)) for m in (real, _form(dynamic, response.imag))
        )
        # The cell's mean properties also differ from those of the infinite solid, at first order.
        offset = shares @ _mean_change(correlation, wavevectors, polarizations, samples.nominal)
        real += offset @ offset * correlation.effective_volume / volume
        noise[index] = np.sqrt(real) + 1j * np.sqrt(imaginary)
    return noise


def _quadrature(correlation: Correlation, reach: float) -> tuple[np.ndarray, np.ndarray]:
    """Points G in half of the space, (points, 3) in rad/m, and the volume that each stands for."""
    step = (reach * np.linalg.eigvalsh(correlation.lengths)[-1] + _TAIL) / _RADII
    radii = (np.arange(_RADII) + 0.5) * step
    turns = Rotation.from_quat(np.random.default_rng(0).normal(size=(_RADII, 4))).as_matrix()
    scaled = (radii[:, None, None] * (hemisphere(_DIRECTIONS) @ turns)).reshape(-1, 3)
    shells = 2 * np.pi * radii**2 * step / _DIRECTIONS / np.linalg.det(correlation.lengths)
    return scaled @ np.linalg.inv(correlation.lengths), np.repeat(shells, _DIRECTIONS)


def _form(amplitudes: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The weighted sum of the amplitudes' outer products at each G."""
    return (amplitudes * weights[..., None]).swapaxes(1, 2) @ amplitudes


def _mean_change(
    correlation: Correlation, wavevectors: np.ndarray, polarizations: np.ndarray, x: np.ndarray
) -> np.ndarray:
    """The relative change of each sample's squared speed by each component, were it uniform."""
    pairs = (
        coupling(correlation, q, e, q, e[None])
        for q, e in zip(wavevectors, polarizations, strict=True)
    )
    return np.array(
        [
            (elastic / own**2 - inertial)[0]
            for (elastic, inertial), own in zip(pairs, x, strict=True)
        ]
    )
