"""The density of states against Debye's law and the exact bilayer."""

import numpy as np
import pytest
import synthetic

from parbloch.analysis.states import density_of_states


@pytest.mark.parametrize(
    ("kinematics", "counts", "ball", "shears", "accuracy"),
    [
        ("bar", (9, 1, 1), 2, 0, 1e-5),
        ("in_plane", (16, 15, 1), np.pi, 1, 0.01),
        ("solid", (16, 16, 1), np.pi, 2, 0.01),
        ("solid", (8, 8, 8), 4 * np.pi / 3, 2, 0.04),
    ],
)
def test_uniform_cells_follow_debye(kinematics, counts, ball, shears, accuracy):
    cell = synthetic.cube(kinematics)
    if counts[2] == 1:
        cell = type(cell)(cell.lattice, (*cell.grid[:2], 1), kinematics)
    states = synthetic.isotropic(cell, synthetic.mesh(cell, counts), 12).density_of_states
    dimension = sum(count > 1 for count in counts)
    slowness = shears / synthetic.SHEAR**dimension + 1 / synthetic.LONGITUDINAL**dimension
    debye = ball * (states.edges * 1e-3 / (2 * np.pi)) ** dimension * slowness
    # Up to the very cut-off, which shows that no band is missing below it.
    assert states.integrated[100:] == pytest.approx(debye[100:], rel=accuracy)
    assert debye[-1] > 3


def test_each_band_of_a_bilayer_holds_one_state_and_gaps_hold_none():
    cell = synthetic.cube("bar", 1)
    states = synthetic.bilayer(synthetic.mesh(cell, (40, 1, 1)), 4).density_of_states
    in_gap = np.abs(synthetic.bilayer_cosine(states.omega)) > 1.5
    assert np.abs(states.density[in_gap]).max() < 1e-12
    assert np.unique(np.round(states.integrated[1:][in_gap], 6)).tolist() == [1, 2, 3]
    first = states.edges < 5000
    exact = np.arccos(synthetic.bilayer_cosine(states.edges[first])) / np.pi
    assert states.integrated[first] == pytest.approx(exact, abs=2e-3)


def test_a_box_matches_sampling_for_any_velocity():
    rng = np.random.default_rng(2)
    offsets = rng.uniform(-0.5, 0.5, (200_000, 3))
    for _ in range(10):
        velocity = rng.normal(size=3) * rng.choice([0, 1e-7, 1, 1], 3)
        steps = rng.normal(size=(3, 3)) * 0.2 + np.eye(3)
        omega, velocities = np.array([[4.321, 12]]), np.array([[velocity, 0 * velocity]])
        states = density_of_states(omega, velocities, steps, np.ones((1, 2), bool))
        sampled = np.searchsorted(np.sort(4.321 + offsets @ steps @ velocity), states.edges)
        assert states.integrated == pytest.approx(sampled / len(offsets), abs=5e-3)


def test_flagged_values_cut_it_off_and_missing_ones_leave_none():
    cell = synthetic.cube("bar")
    whole = synthetic.isotropic(cell, synthetic.mesh(cell, (8, 1, 1)), 6)
    whole.error[2, 2] = 1
    result = synthetic.empty_like(whole)
    for index in range(8):
        assert result.density_of_states is None
        result.add(whole.point(index))
    assert whole.omega[2, 1] < result.density_of_states.edges[-1] < whole.omega[2, 2]
    whole.error[0, 0] = 1
    assert "No density of states" in whole.summary()
