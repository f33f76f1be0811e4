"""Slow, obvious references that share no code with parbloch."""

import itertools

import numpy as np
import scipy.linalg
from scipy.optimize import brentq

VOIGT = np.array([[0, 5, 4], [5, 1, 3], [4, 3, 2]])
EPOXY, CARBON = (4.507e9, 0.4, 1200), (230e9, 0.3, 1750)
# Carbon fibres in epoxy: omega L in m/s, by (shape, volume fraction, reduced k), from body-fitted
# quadratic finite elements on 48 x 48, which differ from 24 x 24 by 3e-4 at most.
FIBRE_REFERENCE = {
    ("cylinder", 0.55, (0.25, 0)): (
        [2541.7, 2830.8, 6335.8, 7855.3, 8995.9, 13108.6, 13447.4, 13791.6, 14069.8, 14566.2]
    ),
    ("cylinder", 0.55, (0.5, 0)): (
        [4297.0, 4352.8, 6739.7, 8356.8, 9849.5, 13135.7, 13423.7, 13499.5, 13893.1, 14232.4]
    ),
    ("cylinder", 0.55, (0.5, 0.5)): (
        [5448.3, 6029.3, 7925.9, 7925.9, 8432.4, 12896.9, 12896.9, 13947.7, 15553.5, 15553.5]
    ),
    ("square", 0.65, (0.25, 0)): (
        [2798.1, 3164.6, 7317.9, 8556.9, 14831.3, 18140.0, 18465.4, 18525.5, 18840.8, 19459.2]
    ),
    ("square", 0.65, (0.5, 0)): (
        [4691.7, 4697.1, 7897.9, 11069.6, 14059.7, 18069.2, 18441.7, 18607.3, 18966.0, 19051.6]
    ),
    ("square", 0.65, (0.5, 0.5)): (
        [6637.8, 7601.6, 10527.8, 10527.8, 14426.5, 17221.3, 17221.3, 19310.2, 19310.2, 20114.5]
    ),
}


def isotropic(young, poisson):
    lame, shear = young * poisson / (1 + poisson) / (1 - 2 * poisson), young / 2 / (1 + poisson)
    return cubic(lame + 2 * shear, lame, shear)


def cubic(c11, c12, c44):
    matrix = np.diag([c11 - c12] * 3 + [c44] * 3).astype(float)
    matrix[:3, :3] += c12
    return matrix


def tensor(voigt):
    return np.asarray(voigt)[..., VOIGT[:, :, None, None], VOIGT[None, None]]


def rotated(voigt, euler):
    """The sample-frame tensor of a crystal at Bunge angles in degrees."""
    (c1, c, c2), (s1, s, s2) = np.cos(np.radians(euler)), np.sin(np.radians(euler))
    g = np.array([[c2, s2, 0], [-s2, c2, 0], [0, 0, 1]])
    g = g @ np.array([[1, 0, 0], [0, c, s], [0, -s, c]])
    g = g @ np.array([[c1, s1, 0], [-s1, c1, 0], [0, 0, 1]])
    return np.einsum("ai,bj,ck,dl,abcd->ijkl", g, g, g, g, tensor(voigt), optimize=True)


def random_stiffness(rng, scale):
    """A triclinic stiffness with principal moduli within a factor of three of `scale`."""
    axes = np.linalg.qr(rng.normal(size=(6, 6)))[0]
    matrix = scale * (axes * rng.uniform(1, 3, 6)) @ axes.T
    return (matrix + matrix.T) / 2


def christoffel(full, density, q):
    """The three omega of a plane wave q in a homogeneous solid, and their group velocities."""
    squares, p = np.linalg.eigh(np.einsum("ijkl,j,l->ik", full, q, q) / density)
    omega = np.sqrt(np.abs(squares))
    flux = np.einsum("ijkl,im,km,l->mj", full, p, p, q) / density
    return omega, flux / np.maximum(omega, 1e-300)[:, None]


def frequencies(n, k):
    """The n whole frequencies nearest to -k; on a tie, the paper's."""
    return sorted(range(-n, n + 1), key=lambda m: (round(abs(m + k), 12), abs(m), m))[:n]


def dense_omega(stiffness, density, lattice, k, bands, components=(0, 1, 2)):
    """The lowest omega for voxel fields (nx, ny, nz, 6, 6) and (nx, ny, nz), at reduced k.

    The matrices are those of a plane-wave expansion with the fields' discrete Fourier series.
    """
    grid = density.shape
    waves = np.array(list(itertools.product(*map(frequencies, grid, k))))
    q = 2 * np.pi * (waves + k) @ np.linalg.inv(lattice).T
    between = tuple(np.moveaxis((waves[:, None] - waves[None]) % grid, -1, 0))
    series = np.fft.fftn(stiffness, axes=(0, 1, 2)) / density.size
    size = len(waves) * len(components)
    a = np.zeros((len(waves), len(components)) * 2, complex)
    for (m, i), (n, p) in itertools.product(enumerate(components), repeat=2):
        for j, r in itertools.product(range(3), repeat=2):
            a[:, m, :, n] += (
                q[:, j, None] * series[..., VOIGT[i, j], VOIGT[p, r]][between] * q[:, r]
            )
    mass = np.kron((np.fft.fftn(density) / density.size)[between], np.eye(len(components)))
    values = scipy.linalg.eigvalsh(a.reshape(size, size), mass, subset_by_index=(0, bands - 1))
    if not np.any(k):
        values[: len(components)] = 0
    return np.sqrt(values)


def homogeneous_omega(full, density, lattice, k, bands, dimension=3, components=(0, 1, 2)):
    """The lowest folded Christoffel branches."""
    reach = {1: 15, 2: 6, 3: 4}[dimension]
    steps = itertools.product(*[range(-reach, reach + 1)] * dimension, *[[0]] * (3 - dimension))
    q = 2 * np.pi * (np.array(list(steps)) + k) @ np.linalg.inv(lattice).T
    acoustic = np.einsum("ijkl,nj,nl->nik", full, q, q)[:, components][:, :, components]
    return np.sort(np.sqrt(np.abs(np.linalg.eigvalsh(acoustic)) / density).ravel())[:bands]


def bilayer_omega(k, bands, length=1.0):
    """Roots of the exact relation of a bar of equal epoxy and carbon layers, at reduced k."""
    (e1, _, rho1), (e2, _, rho2) = EPOXY, CARBON
    t1, t2 = length / 2 * np.sqrt(rho1 / e1), length / 2 * np.sqrt(rho2 / e2)
    p = np.sqrt(e2 * rho2 / (e1 * rho1))

    def relation(w):
        mixed = (1 + p**2) / (2 * p) * np.sin(w * t1) * np.sin(w * t2)
        return np.cos(w * t1) * np.cos(w * t2) - mixed - np.cos(2 * np.pi * k)

    w = np.linspace(0, np.pi * (bands + 1) / (t1 + t2), 4000 * bands)
    changes = np.flatnonzero(np.diff(np.sign(relation(w))))
    return np.array([brentq(relation, w[i], w[i + 1], xtol=1e-12) for i in changes[:bands]])


class VoxelCell:
    """A labelled grid with a stiffness and density per label, as a case and as a dense solve."""

    def __init__(self, grain, stiffness, density, lattice, polarization=None):
        self.grain, self.lattice = np.asarray(grain), np.asarray(lattice, float)
        self.stiffness, self.density = np.asarray(stiffness), np.asarray(density, float)
        self.polarization = polarization

    def case(self, folder, ks, bands, **solver):
        path = folder / "cell.npz"
        np.savez(path, grain=self.grain)
        d = self.grain.ndim
        materials = {
            f"m{n}": {"stiffness": self.stiffness[n].tolist(), "density": float(self.density[n])}
            for n in np.unique(self.grain).tolist()
        }
        cell = {"lattice": self.lattice[:d, :d].tolist(), "grid": list(self.grain.shape)}
        return {
            "cell": cell | ({"polarization": self.polarization} if self.polarization else {}),
            "materials": materials,
            "microstructure": {
                "type": "file",
                "path": str(path),
                "materials": {int(name[1:]): name for name in materials},
            },
            "wavevectors": {"list": np.asarray(ks, float)[:, :d].tolist()},
            "bands": bands,
            "solver": solver,
            "analysis": {"grid_error": False},
        }

    def omega(self, ks, bands):
        grain = self.grain.reshape(self.grain.shape + (1,) * (3 - self.grain.ndim))
        stiffness, components = self.stiffness, (0, 1, 2)
        if self.grain.ndim == 1:
            stiffness, components = np.zeros_like(stiffness), (0,)
            stiffness[:, 0, 0] = 1 / np.linalg.inv(self.stiffness)[:, 0, 0]
        elif self.grain.ndim == 2:
            components = (2,) if self.polarization == "anti_plane" else (0, 1)
        fields = stiffness[grain], self.density[grain], self.lattice
        return np.array([dense_omega(*fields, np.array(k, float), bands, components) for k in ks])


def two_phase_cell(grid=(5, 6, 7), seed=0):
    """Two triclinic phases with unequal densities, in a box with unequal edges."""
    rng = np.random.default_rng(seed)
    stiffness = [random_stiffness(rng, 30e9), random_stiffness(rng, 70e9)]
    return VoxelCell(
        rng.integers(2, size=grid), stiffness, [2000, 7000], np.diag([1.0, 1.3, 0.8]) * 1e-3
    )


def random_problem(seed):
    """A small cell of contrast up to 100, with wave vectors and bands. Half are symmetric."""
    rng = np.random.default_rng(seed)
    dimension = rng.choice([1, 2, 2, 3, 3])
    low, high = {1: (150, 300), 2: (12, 18), 3: (5, 8)}[dimension]
    contrast = 10 ** rng.uniform(0, 2)
    lattice = np.eye(3)
    if seed % 2:
        n = rng.integers(low, high)
        offsets = np.abs(np.indices((n,) * dimension) - (n - 1) / 2) / n
        distance = np.linalg.norm(offsets, ord=rng.choice([1, 2, np.inf]), axis=0)
        grain = (distance < rng.uniform(0.15, 0.45)).astype(int)
        stiffness = [isotropic(1e9, 0.3), isotropic(1e9 * contrast, 0.3)][:: rng.choice([1, -1])]
    else:
        grain = rng.integers(3, size=rng.integers(low, high, dimension))
        stiffness = [random_stiffness(rng, 1e9 * max(contrast / 3, 1) ** p) for p in (0, 0.5, 1)]
        lattice[:dimension, :dimension] += rng.uniform(-0.25, 0.25, (dimension, dimension))
    density = 1000 * 10 ** (rng.uniform(0, 1.3, 3) * (rng.random() < 0.7))
    polarization = str(rng.choice(["in_plane", "anti_plane"])) if dimension == 2 else None
    corners = rng.integers(0, 2, (2, 3)) / 2
    ks = np.vstack([corners, rng.uniform(0, 0.5, (1, 3))])
    if seed % 4 > 1 and (corners[0] != corners[1])[:dimension].any():
        ks = np.linspace(*corners, 9)
    ks[:, dimension:] = 0
    cell = VoxelCell(grain, stiffness, density, lattice * 10 ** rng.uniform(-9, 0), polarization)
    return cell, ks, int(rng.integers(1, 17))


def relative_error(omega, exact):
    """Zero must be exactly zero."""
    assert (omega[exact == 0] == 0).all()
    return np.abs(omega - exact) / np.where(exact == 0, 1, exact)
