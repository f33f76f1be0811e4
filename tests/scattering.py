"""Independent references for attenuation: first-order theory, and a wave followed in time.

Lengths are in units of d, the cube root of the mean grain volume.
"""

from functools import cache

import numpy as np
from cases import operator_of
from dense import cubic
from scipy.interpolate import CubicSpline
from scipy.optimize import curve_fit, newton
from scipy.special import jv

GRAIN = 1e-4  # d, in m
WEAK = {"C11": 200e9, "C12": 100e9, "C44": 52e9, "density": 8000}
# Two isotropic phases in equal parts, which differ from their mean by these fractions.
MEAN_PHASE, DENSITY_STEP, STIFFNESS_STEP = (100e9, 50e9, 8000), 0.02, -0.01


def attenuation_case(grains, voxels, frequencies, material="weak", keys=(), **section):
    """A cube of Poisson-Voronoi grains of size GRAIN. `keys` go into the microstructure."""
    lame, shear, density = MEAN_PHASE
    materials = {"weak": WEAK}
    for name, sign in (("heavy", 1), ("light", -1)):
        stiffness = cubic(lame + 2 * shear, lame, shear) * (1 + sign * STIFFNESS_STEP)
        materials[name] = {
            "stiffness": stiffness.tolist(),
            "density": density * (1 + sign * DENSITY_STEP),
        }
    halves = [{"material": name, "volume_fraction": 0.5} for name in ("heavy", "light")]
    contents = {"phases": halves} if material == "two phases" else {"material": material}
    shapes = {"type": "polycrystal", "grains": grains, "tessellation": "voronoi"}
    return {
        "cell": {"size": [float(GRAIN * np.cbrt(grains))] * 3, "grid": [voxels] * 3},
        "materials": materials,
        "microstructure": shapes | contents | dict(keys),
        "attenuation": {"frequencies": np.asarray(frequencies).tolist()} | section,
    }


def voigt_speeds(material="weak"):
    """By wave, in m/s."""
    lame, shear, density = MEAN_PHASE
    if material != "two phases":
        c11, c12, c44, density = WEAK.values()
        shear = (c11 - c12 + 3 * c44) / 5
        lame = (c11 + 2 * c12 - 2 * shear) / 3
    return {
        "longitudinal": np.sqrt((lame + 2 * shear) / density),
        "shear": np.sqrt(shear / density),
    }


def hertz_of(kd, wave, material="weak"):
    return np.asarray(kd) / GRAIN * voigt_speeds(material)[wave] / (2 * np.pi)


@cache
def voronoi_correlation():
    """r and w(r), the chance that two points lie in one Poisson-Voronoi grain.

    They do if some seed has no other seed nearer to either of them. That leaves two balls empty.
    """
    r = np.linspace(1e-4, 2.4, 121)[:, None, None]
    nodes, weights = np.polynomial.legendre.leggauss(80)
    a, cosine = (nodes[:, None] + 1) * 0.9, nodes
    b = np.sqrt(a**2 + r**2 - 2 * a * r * cosine)
    lens = np.pi * (a + b - r) ** 2 * (r**2 + 2 * r * (a + b) - 3 * (a - b) ** 2) / (12 * r)
    empty = np.exp(lens - 4 * np.pi / 3 * (a**3 + b**3))
    return r.ravel(), 2 * np.pi * 0.9 * (a**2 * empty) @ weights @ weights


def voronoi_spectrum(s):
    r, w = voronoi_correlation()
    return np.sinc(np.multiply.outer(s, r) / np.pi) @ (4 * np.pi * r**2 * w) * (r[1] - r[0])


def born_attenuation(wave, frequency, material="weak", aspect_ratio=1, direction=(0, 0, 1)):
    """In Np/m; for shear, the mean of the two polarisations. Grains are elongated along z.

    For cubic grains the angular factors are Weaver's (1990). For isotropic phases they follow from
    the force that a change of moduli and density exerts on a plane wave.
    """
    speeds = voigt_speeds(material)
    x, weights = np.polynomial.legendre.leggauss(48)
    turn = np.linspace(0, 2 * np.pi, 16, endpoint=False)
    sideways = np.column_stack([np.cos(turn), np.sin(turn)]) @ np.linalg.svd([direction])[2][1:]
    scattered = x[:, None, None] * direction + np.sqrt(1 - x**2)[:, None, None] * sideways
    stretch = np.array([1, 1, aspect_ratio]) / np.cbrt(aspect_ratio)
    omega, own, total = 2 * np.pi * frequency, speeds[wave], 0
    for other_wave, other in speeds.items():
        change = omega * GRAIN * (scattered / other - np.array(direction) / own)
        spectrum = GRAIN**3 * voronoi_spectrum(np.linalg.norm(change * stretch, axis=-1)).mean(
            axis=1
        )
        force = _squared_force(material, wave[0] + other_wave[0], x, own * other)
        total += omega**4 / (16 * np.pi * own * other**3) * weights @ (spectrum * force)
    return total


def _squared_force(material, pair, x, speeds):
    """Summed over the scattered polarisations, and in units of (density omega^2)^2."""
    if material != "two phases":
        c11, c12, c44, density = WEAK.values()
        mixed = 15 + 6 * x**2 - x**4
        factors = {
            "ll": (3 + x**2) ** 2,
            "ls": mixed,
            "sl": mixed / 2,
            "ss": (24 + 3 * x**2 + x**4) / 2,
        }
        return ((c11 - c12 - 2 * c44) / (density * speeds)) ** 2 * factors[pair] / 525
    lame, shear = (
        STIFFNESS_STEP * modulus / (MEAN_PHASE[2] * speeds) for modulus in MEAN_PHASE[:2]
    )
    converted = (1 - x**2) * (2 * shear * x - DENSITY_STEP) ** 2
    in_plane, out_of_plane = shear * (2 * x**2 - 1) - DENSITY_STEP * x, shear * x - DENSITY_STEP
    return {
        "ll": (lame + 2 * shear * x**2 - DENSITY_STEP * x) ** 2,
        "ls": converted,
        "sl": converted / 2,
        "ss": (in_plane**2 + out_of_plane**2) / 2,
    }[pair]


def wave_in_time(case, q, polarization, duration):
    """The complex omega of the plane wave q, in rad/m, from its amplitude over `duration` seconds.

    The whole field is stepped by leapfrog, with no projection, corrector or window. Those steps
    are Chebyshev polynomials, so Bessel functions remove their error exactly.
    """
    bands = {"wavevectors": {"list": ["X"]}, "bands": 1, "attenuation": None}
    operator = operator_of(case | bands, np.complex64)
    medium = operator.medium
    reduced = medium.cell.lattice @ q / (2 * np.pi)
    operator.move_to(reduced - reduced.round())
    fastest = np.sqrt(operator.curvature) * np.linalg.norm(
        np.add(medium.cell.grid, 1) / 2 @ medium.reciprocal
    )
    now, before, force = np.zeros((3, operator.size), np.complex64)
    now[operator.entries(reduced.round().astype(int))] = polarization
    products = [1.0]
    for step in range(int(fastest * duration * medium.omega_unit / 4) + 10):
        operator.stiffness(now, force)
        after = (now - 2 / fastest**2 * force) * (2 if step else 1) - before
        mixed, square = (np.vdot(after, other).real for other in (now, after))
        products += [2 * mixed - products[1] if step else mixed, 2 * square - 1]
        now, before = after, now
    t = np.linspace(0.15, 1, 400) * duration
    order = np.arange(len(products))[:, None]
    amplitude = products @ (jv(2 * order, fastest * medium.omega_unit * t) * np.where(order, 2, 1))

    def damped(t, size, phase, omega, decay):
        return size * np.exp(-decay * t) * np.cos(omega * t + phase)

    trials = np.linspace(0.5, 6, 2000) * np.linalg.norm(q) * medium.speed_unit
    guess = trials[np.abs(np.exp(1j * np.outer(trials, t)) @ amplitude).argmax()] * duration
    omega, decay = curve_fit(damped, t / duration, amplitude, [1, 0, guess, 0.1])[0][2:]
    return (omega - 1j * decay) / duration


def complex_omega(result, wave, wavenumber):
    """The omega at which an attenuation result's own k(omega) takes a real value."""
    omega, k = 2 * np.pi * result.frequency, result.wavenumber[result.waves.index(wave)]
    series = np.polynomial.Polynomial.fit(omega, k, 4)
    return newton(
        lambda value: series(value) - wavenumber,
        CubicSpline(k.real, omega)(wavenumber) + 0j,
        series.deriv(),
        tol=1e-3,
    )
