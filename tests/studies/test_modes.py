"""What follows from the modes: velocities, homogenisation, polarisation, unfolding and shapes."""

import numpy as np
import pytest
from cases import NICKEL, NICKEL_DENSITY, bilayer, case_of, fibres, homogeneous, polycrystal
from dense import CARBON, EPOXY, bilayer_omega, christoffel, isotropic, rotated, two_phase_cell
from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkIOXML import vtkXMLPStructuredGridReader

import parbloch

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

SHEAR, LONG = (np.sqrt(isotropic(*EPOXY[:2])[i, i] / EPOXY[2]) for i in (3, 0))
HOMOGENIZE = {"homogenize": True}


@pytest.mark.parametrize("precision", ["single", "double"])
def test_group_velocities_match_central_differences(tmp_path, method, precision):
    cell, step = two_phase_cell((5, 5, 5)), 1e-4
    ks = np.linspace([0.1, 0.2, 0.05], [0.4, 0.1, 0.3], 9)
    result = parbloch.solve(cell.case(tmp_path, ks, 8, method=method, precision=precision))
    assert not result.solved_in_full.all()
    for index in (0, 3, 7):
        k, steps = ks[index], step * np.eye(3)
        slopes = (cell.omega(k + steps, 8) - cell.omega(k - steps, 8)) / (2 * step)
        exact = slopes.T @ cell.lattice / (2 * np.pi)
        error = np.linalg.norm(result.group_velocity[index] - exact, axis=1)
        assert (error < 3e-3 * np.linalg.norm(exact, axis=1)).all()


def test_degenerate_velocities_are_those_of_the_branches(method):
    """Each mode of a homogeneous solid moves at a wave speed, also where bands cross."""
    path = {"path": ["G", "X"], "points": 5}
    case = case_of(homogeneous(), [5, 5, 5], path, 11, solver={"method": method})
    result = parbloch.solve(case)
    speeds = np.linalg.norm(result.group_velocity, axis=2)
    np.testing.assert_allclose(speeds, np.where(result.longitudinal > 0.5, LONG, SHEAR), rtol=3e-3)
    along = result.group_velocity[:, :, 0]
    np.testing.assert_allclose(along[0, :5], [SHEAR, SHEAR, LONG, -SHEAR, -SHEAR], rtol=1e-4)
    np.testing.assert_allclose(along[-1, :4], [SHEAR, SHEAR, -SHEAR, -SHEAR], rtol=1e-4)
    assert np.minimum(result.longitudinal, 1 - result.longitudinal).max() < 1e-3


def test_long_waves_at_the_zone_centre_follow_the_path():
    euler, direction = [10, 20, 30], np.array([1.0, 2.0, -0.5])
    path = {"path": [[0, 0, 0], (direction / 10).tolist()], "points": 2}
    result = parbloch.solve(case_of(homogeneous("nickel", euler=euler), [3, 3, 3], path, 3))
    exact = christoffel(rotated(NICKEL, euler), NICKEL_DENSITY, direction)[1]
    np.testing.assert_allclose(result.group_velocity, [exact, exact], atol=1e-3)


def test_a_laminate_is_homogenised_exactly():
    """Backus's averages, for layers normal to x whose interface cuts a voxel."""
    layers = bilayer()
    layers["layers"][0]["fraction"], layers["layers"][1]["fraction"] = share = 0.37, 0.63
    result = parbloch.solve(case_of(layers, [10, 3, 2], [[0.1, 0, 0]], 1, analysis=HOMOGENIZE))
    phases = np.array([isotropic(*EPOXY[:2]), isotropic(*CARBON[:2])])
    normal, lame, shear = phases[:, 0, 0], phases[:, 0, 1], phases[:, 3, 3]
    c11, ratio = 1 / np.dot(share, 1 / normal), np.dot(share, lame / normal)
    c22 = np.dot(share, normal - lame**2 / normal) + c11 * ratio**2
    c44, c55 = np.dot(share, shear), 1 / np.dot(share, 1 / shear)
    exact = np.diag([c11, c22, c22, c44, c55, c55])
    exact[0, 1:3] = exact[1:3, 0] = c11 * ratio
    exact[1, 2] = exact[2, 1] = c22 - 2 * c44
    np.testing.assert_allclose(result.effective_stiffness, exact, atol=1e-10 * c22)


@pytest.mark.parametrize(
    ("microstructure", "grid"),
    [(polycrystal(), [16, 16, 16]), (fibres(), [24, 24]), (polycrystal(), [200])],
)
def test_homogenised_speeds_are_the_slopes_of_long_waves(microstructure, grid):
    k = 2e-3 * np.array([0.6, 0.3, -0.5]) * (np.arange(3) < len(grid))
    result = parbloch.solve(case_of(microstructure, grid, [k], len(grid), analysis=HOMOGENIZE))
    slopes = result.omega[0] / np.linalg.norm(result.k[0])
    np.testing.assert_allclose(np.ravel(result.homogenized.speeds(k)), slopes, rtol=1e-3)
    for bound, sign in ((result.voigt, 1), (result.reuss, -1)):
        assert (
            np.linalg.eigvalsh(sign * (bound - result.effective_stiffness))[0] > -1e-9 * bound.max()
        )


@pytest.mark.parametrize("line", [[1, 0, 0], [1, -1, 0]])
def test_a_homogeneous_cell_unfolds_to_straight_lines(line):
    path = {"path": [[0, 0, 0], [n / 2 for n in line]], "points": 9}
    case = case_of(homogeneous(), [7, 5, 5], path, 30, analysis={"unfold": {"direction": line}})
    unfolded = parbloch.solve(case).unfolded
    kept = unfolded.supported
    speeds = np.where(unfolded.polarization == 2, LONG, SHEAR)[kept]
    np.testing.assert_allclose(unfolded.phase_velocity[kept], speeds, rtol=1e-5)
    known = np.isfinite(unfolded.group_velocity[kept])
    np.testing.assert_allclose(unfolded.group_velocity[kept][known], speeds[known], rtol=3e-3)
    assert known.mean() > 0.8 and unfolded.weight.max() < 1 + 1e-9
    assert unfolded.wavenumber[kept].max() > 1.9 * np.pi * np.linalg.norm(
        line
    )  # the zone ends at pi


def test_a_supercell_of_a_laminate_unfolds_to_the_primitive_cell():
    path = {"path": ["G", "X"], "points": 7}
    case = case_of(bilayer(3), [384], path, 6, size=3.0, analysis={"unfold": {"direction": "x"}})
    result = parbloch.solve(case)
    unfolded = result.unfolded
    first_zone = unfolded.supported & (unfolded.wavenumber < 0.95 * np.pi)
    assert first_zone.sum() >= 16
    exact = [bilayer_omega(q / (2 * np.pi), 1)[0] for q in unfolded.wavenumber[first_zone]]
    np.testing.assert_allclose(unfolded.omega[first_zone], exact, rtol=1e-4)


def test_weights_are_normalised():
    """With as many bands as points, the line holds every plane wave of a bar."""
    case = case_of(bilayer(), [8], [[0.2], [-0.3]], 8, analysis={"unfold": {"direction": "x"}})
    result = parbloch.solve(case)
    for index in range(2):
        np.testing.assert_allclose(result.point(index).weight.sum(axis=(1, 2)), 1, rtol=1e-12)


def test_unfolding_needs_wave_vectors_on_its_line():
    case = case_of(homogeneous(), [4, 4], [[0.1, 0.2]], 2, analysis={"unfold": {"direction": "x"}})
    with pytest.raises(parbloch.InputError, match="no wave vector lies along it"):
        parbloch.solve(case)


def read_mode(path):
    """Voxel centres, and the complex displacement and tensor strain there."""
    reader = vtkXMLPStructuredGridReader()
    reader.SetFileName(str(path))
    reader.Update()
    grid = reader.GetOutput()
    bounds = np.array([grid.GetCell(i).GetBounds() for i in range(grid.GetNumberOfCells())])
    data = grid.GetCellData()
    u, strain = (
        vtk_to_numpy(data.GetArray(f"{name}_real"))
        + 1j * vtk_to_numpy(data.GetArray(f"{name}_imag"))
        for name in ("displacement", "strain")
    )
    return bounds.reshape(-1, 3, 2).mean(axis=2), u, strain[:, [[0, 3, 5], [3, 1, 4], [5, 4, 2]]]


@pytest.mark.parametrize("k", [[0.2, -0.1, 0.15], [-1.2, 0.1, 0.15]])
def test_a_mode_of_a_crystal_is_a_plane_wave(tmp_path, k):
    euler, size = [10, 20, 30], np.array([1, 1.2, 0.9]) * 1e-3
    output = {"modes": {"k_index": [0], "bands": [2]}}
    case = case_of(homogeneous("nickel", euler=euler), [4, 6, 5], [k], 3, size, output=output)
    result = parbloch.solve(case, directory=tmp_path)
    x, u, strain = read_mode(tmp_path / "modes" / "k0000_band002.pvts")
    q = 2 * np.pi * (k - np.round(k)) / size
    amplitude = u * np.exp(-1j * x @ q)[:, None]
    assert abs(amplitude - amplitude[0]).max() < 1e-4
    assert np.linalg.norm(amplitude[0]) == pytest.approx(1, abs=1e-4)
    force = np.einsum("ijkl,j,l,k->i", rotated(NICKEL, euler), q, q, amplitude[0])
    np.testing.assert_allclose(
        force / NICKEL_DENSITY / result.omega[0, 1] ** 2, amplitude[0], atol=1e-3
    )
    gradient = 1j * u[:, :, None] * q
    assert abs(strain - (gradient + gradient.swapaxes(1, 2)) / 2).max() < 1e-3 * np.linalg.norm(q)
    square = (u**2).sum()
    assert square.real > 0 and abs(square.imag) < 1e-4 * square.real


def test_mode_files_do_not_depend_on_the_ranks(launch):
    output = {"modes": {"k_index": [0], "bands": [4]}}
    case = two_phase_cell().case(
        launch.folder, [[0.3, 0.1, 0.2]], 4, method="lobpcg", tolerance=1e-10
    )
    launch.parbloch(launch.write_case(case | {"output": output}), "-o", "three", ranks=3)
    parbloch.solve(case | {"output": output}, directory=launch.folder / "one")
    one, three = (
        read_mode(launch.folder / name / "modes/k0000_band004.pvts") for name in ("one", "three")
    )
    for a, b in zip(one, three, strict=True):
        np.testing.assert_allclose(a, b, atol=1e-4 * abs(a).max())
    assert (launch.folder / "three/modes/k0000_band004.png").stat().st_size > 0
