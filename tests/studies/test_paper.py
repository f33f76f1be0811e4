"""The example cases, and the paper's results on small grids."""

import importlib
from pathlib import Path

import numpy as np
import pytest
from matplotlib.image import imread

import parbloch
from parbloch.case import build_microstructure, load_case

ROOT = Path(__file__).resolve().parents[2]
CASES = ROOT / "jobs" / "cases"


@pytest.fixture
def speeds(monkeypatch):
    """The study, which holds the published table."""
    monkeypatch.syspath_prepend(ROOT / "scripts")
    return importlib.import_module("studies.speeds")


def solve(name, *overrides):
    return parbloch.solve(load_case(CASES / f"{name}.yaml", [*overrides, "output=null"]))


def run_studies(launch, *arguments):
    environment = {"PYTHONPATH": f"{ROOT}:{ROOT / 'scripts'}"}
    return launch.python("-m", "mpi4py", "-m", "studies", *arguments, env=environment)


@pytest.mark.parametrize("path", sorted(CASES.glob("*.yaml")), ids=lambda path: path.stem)
def test_every_example_builds_and_has_its_own_directory(path):
    case = load_case(path)
    assert build_microstructure(case, 0).cell.unknowns >= (case.bands or 1)
    assert case.output.directory == CASES / "results" / path.stem
    assert f"python -m parbloch jobs/cases/{path.name}" in path.read_text()


@pytest.mark.parametrize("texture", ["random", "111", "100"])
def test_the_tetragonal_crystal_gives_the_published_speeds(speeds, texture):
    result = solve("speeds", "cell.grid=[24, 24, 24]", *speeds.overrides("tetragonal", texture))
    published = np.array(speeds.PUBLISHED[texture])
    assert speeds.phase_speeds(result) == pytest.approx(published, rel=0.02)


def test_shear_along_a_100_fibre_of_cubic_nickel():
    along_z = "wavevectors={list: [[0, 0, 0.01]]}"
    result = solve("texture-100", "cell.grid=[16, 16, 16]", along_z, "bands=3")
    exact = np.sqrt(124e9 / 8908)
    assert round(exact) == 3731
    assert result.group_velocity[0, :2, 2] == pytest.approx([exact, exact], rel=1e-4)


# Band 5 at X and band 6 at M in rad/s, from body-fitted quadratic finite elements.
@pytest.mark.parametrize(
    ("shape", "fifth", "sixth"), [("circular", 9849.5, 12896.9), ("square", 14059.7, 17221.3)]
)
def test_the_fibres_have_a_gap_between_bands_five_and_six(shape, fifth, sixth):
    result = solve(f"fibres-{shape}", "cell.grid=[32, 32, 1]", "wavevectors.points=46")
    gap = {gap.band: gap for gap in result.gaps}[5]
    at_x = result.wavevectors.corners[2][0]
    assert result.omega[at_x, 4] == pytest.approx(fifth, rel=0.02)
    assert gap.upper == pytest.approx(sixth, rel=0.02)
    assert gap.relative_width > 0.1


def test_quick_studies_draw_their_figures(launch):
    done = run_studies(launch, "--quick", "homogeneous", "bilayer")
    assert done.returncode == 0, done.stderr
    figures = launch.folder / "results" / "paper-quick" / "figures"
    for name in ("homogeneous", "bilayer", "bilayer-modes"):
        assert imread(figures / f"{name}.png")[..., :3].std() > 0.02
    # The last row of each table has errors against a closed form.
    for name, bound in (("homogeneous", 1e-5), ("bilayer", 1e-4)):
        row = (figures / f"{name}.md").read_text().splitlines()[-1]
        assert max(map(float, row.split("|")[2:-1])) < bound


def test_an_unknown_study_is_refused(launch):
    done = run_studies(launch, "fibers")
    assert done.returncode == 2
    assert "there is no study 'fibers'" in done.stderr and "fibres" in done.stderr
