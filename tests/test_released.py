"""What the first release (commit 36fac1b) wrote still opens and resumes.

That commit wrote everything in data/released from the case files there, and was killed after three
wave vectors for the stopped runs. The files are never regenerated.
"""

import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest
from dense import bilayer_omega

import parbloch
from parbloch.case import build_microstructure
from parbloch.case.fingerprint import fingerprint
from parbloch.case.sections.run_sections import SolverSection

RELEASED = Path(__file__).parent / "data" / "released"


@pytest.fixture
def released(tmp_path):
    return shutil.copytree(RELEASED, tmp_path / "released")


@pytest.mark.parametrize("name", ["finished", "ensemble"])
def test_results_open_and_give_the_same_table(tmp_path, name):
    parbloch.replot(RELEASED / name, tmp_path)
    old, new = (
        np.genfromtxt(folder / "bands.csv", delimiter=",", names=True)
        for folder in (RELEASED / name, tmp_path)
    )
    assert new.dtype.names[: len(old.dtype)] == old.dtype.names
    for column in old.dtype.names:
        np.testing.assert_allclose(new[column], old[column], rtol=1e-13)


def test_a_result_opens_whole():
    result = parbloch.load(RELEASED / "finished")
    np.testing.assert_allclose(result.omega[2], bilayer_omega(0.25, 4), rtol=1e-4)
    assert result.homogenized.young == pytest.approx(2 / (1 / 4.507e9 + 1 / 230e9))
    assert [gap.band for gap in result.gaps][:2] == [1, 2] and result.unfolded.supported.any()
    assert result.statistics["ranks"] == 1 and result.notes and result.case["bands"] == 4


def test_an_ensemble_opens_whole():
    ensemble = parbloch.load(RELEASED / "ensemble")
    each = [parbloch.load(RELEASED / "ensemble" / f"realization_00{n}").omega for n in (0, 1)]
    np.testing.assert_array_equal([result.omega for result in ensemble.realizations], each)
    np.testing.assert_allclose(ensemble.omega_std, abs(each[0] - each[1]) / np.sqrt(2))
    assert ensemble.effective_stiffness_std.shape == (6, 6)


@pytest.mark.parametrize(
    "name", ["stopped", "stopped-ensemble", "stopped-inclusions", "stopped-file", "ensemble"]
)
def test_runs_resume(released, name):
    folder = released / name / ("realization_001" if "ensemble" in name else "")
    before = parbloch.load(folder)
    assert before.solved.any() and before.complete == (name == "ensemble")
    resumed = parbloch.solve(released / f"{name}.yaml", directory=released / name)
    after = parbloch.load(folder)
    np.testing.assert_array_equal(after.omega[before.solved], before.omega[before.solved])
    fresh = parbloch.solve(released / f"{name}.yaml", directory=released / "fresh")
    np.testing.assert_allclose(resumed.omega, fresh.omega, rtol=1e-5)


def test_a_new_key_changes_the_fingerprint_only_if_it_is_used():
    class Grown(SolverSection):
        new_key: str = "auto"

    case = parbloch.load_case(RELEASED / "stopped.yaml")
    stored = (RELEASED / "stopped" / ".parbloch" / "fingerprint").read_text()
    for value, same in (("auto", True), ("other", False)):
        grown = case.model_copy(update={"solver": Grown(new_key=value)})
        data = case.resolved() | {"solver": grown.solver.model_dump(exclude_none=True)}
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(parbloch.Case, "resolved", lambda _, data=data: data)
            assert (fingerprint(grown) == stored) == same


@pytest.mark.parametrize("grid", [[64], [24, 20], [12, 10, 8]])
def test_a_seed_gives_the_same_cell(grid):
    grains = {"material": "nickel", "grain_diameter": {"mean": 3e-4, "std": 5e-5}, "seed": 7}
    case = {
        "cell": {"size": [1e-3] * len(grid), "grid": grid},
        "microstructure": {"type": "polycrystal"} | grains,
        "wavevectors": {"list": ["X"]},
        "bands": 1,
    }
    cell = build_microstructure(parbloch.load_case(case), realization=2)
    with np.load(RELEASED / "seed_7.npz") as old:
        np.testing.assert_array_equal(cell.grain_map(cell.whole), old[f"grain_{len(grid)}d"])
        np.testing.assert_allclose(cell.grains.euler, old[f"euler_{len(grid)}d"], atol=1e-9)


def test_the_imports_of_the_released_job_script_work():
    from parbloch.arguments import parse
    from parbloch.case import load_case
    from parbloch.errors import InputError

    arguments = parse([str(RELEASED / "ensemble.yaml"), "--set", "realizations=7"])
    assert load_case(arguments.case, arguments.set).realizations == 7
    assert not arguments.overwrite and InputError is parbloch.InputError


def test_a_run_on_a_cell_that_was_misread_is_not_mixed_with_new_values(released, caplog):
    folder = released / "stopped-file"
    with h5py.File(folder / "results.h5", "r+") as stored:
        stored["voigt"][...] *= 1.05
    before = parbloch.load(folder)
    resumed = parbloch.solve(released / "stopped-file.yaml", directory=folder)
    assert "solved again" in caplog.text and resumed.complete
    [kept] = map(parbloch.load, (folder / "history").iterdir())
    np.testing.assert_array_equal(kept.omega, before.omega)
    assert not (folder / "checkpoints").exists()
    np.testing.assert_allclose(1.05 * parbloch.load(folder).voigt, kept.voigt)
