"""A mode's displacement and strain in real space, on this rank's slab."""

import numpy as np

from parbloch.discretization.fourier.bloch import BlochOperator


def mode_fields(
    operator: BlochOperator, vector: np.ndarray, time_reversed: bool
) -> tuple[np.ndarray, np.ndarray]:
    """The Bloch wave u = U exp(i k.x), (3, nx, ny, nz), and its tensor strain, (6, nx, ny, nz).

    The largest |u| is 1 m. The phase makes the real part as large as it can be.
    """
    medium, fft, team = operator.medium, operator.fft, operator.team
    cell, slab = medium.cell, medium.slab
    position = [
        (index + 0.5) / n for index, n in zip(np.ogrid[slab.real_box], cell.grid, strict=True)
    ]
    bloch = np.exp(2j * np.pi * sum(k * x for k, x in zip(operator.k, position, strict=True)))

    def real_space(entries: tuple[int, ...], count: int) -> np.ndarray:
        fft.backward()
        planes = fft.real.view(operator.dtype)[:, : len(entries)]
        field = np.zeros((count, *bloch.shape), operator.dtype)
        field[list(entries)] = slab.from_planes(planes, slab.real_box)
        field *= bloch
        return field

    fft.fourier[:] = 0
    fft.fourier[:, : operator.components] = operator.fields(vector)
    displacement = real_space(cell.components, 3)
    operator.strain(vector)
    strain = real_space(cell.strains, 6)
    strain *= 1j * medium.wavenumber_unit
    strain[3:] /= 2
    if time_reversed:
        np.conjugate(displacement, out=displacement)
        np.conjugate(strain, out=strain)

    # A lopsided weight settles the sign, and the whole phase where every phase is as good.
    lopsided = np.exp(0.9 * position[0] + 1.3 * position[1] + 0.6 * position[2])
    moment = team.sum(np.array([1, 0.618, 0.383]) @ np.tensordot(displacement, lopsided, 3))
    square = team.sum(np.sum(displacement**2, dtype=complex))
    intensity = np.sum(np.abs(displacement) ** 2, axis=0, dtype=float)
    phase = np.exp(-1j * np.angle(moment))
    if abs(square) > 1e-3 * team.sum(intensity.sum()):
        phase = np.exp(-0.5j * np.angle(square))
        phase *= np.copysign(1, (phase * moment).real + 0.5 * (phase * moment).imag)
    scale = complex(phase / np.sqrt(team.max(intensity.max())))
    return displacement * scale, strain * scale
