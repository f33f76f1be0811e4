"""parbloch grain-size, on a small simulated cell."""

import csv

import numpy as np
import pytest

import parbloch
from parbloch.cli import main


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    folder = tmp_path_factory.mktemp("copper")
    case = {
        "cell": {"size": ["1 mm"] * 3, "grid": [20] * 3},
        "microstructure": {"type": "polycrystal", "material": "copper", "grains": 125},
        "attenuation": {"samples": 1, "direction": "z"},
    }
    parbloch.solve(case, directory=folder)
    return folder


def write_table(path, frequency, attenuation):
    rows = np.c_[frequency / 1e6, attenuation / 100]
    np.savetxt(path, rows, "%.6g", ";", header="f [MHz];alpha [Np/cm]", comments="")
    return path


def run(*arguments):
    return main(["grain-size", *map(str, arguments)])


def row_in(folder):
    (row,) = csv.DictReader((folder / "grain_size.csv").read_text().splitlines())
    return row


def test_a_noisy_curve_gives_its_size_without_mpi(results, launch):
    result, scale = parbloch.load(results), 0.25
    good = result.reliable[0]
    f, alpha = result.frequency[good] / scale, result.attenuation[0, good] / scale
    noise = 1 + 0.05 * np.random.default_rng(0).normal(size=len(f))
    table = write_table(launch.folder / "m.csv", f, (alpha + 1e-6 * f) * noise)
    program = (
        "import sys\nsys.modules['mpi4py'] = None\nfrom parbloch.cli import main\nexit(main())"
    )
    done = launch.script(program, "grain-size", results / "results.h5", table)
    assert done.returncode == 0 and not done.stderr, done.stderr
    row = row_in(results)
    # A sphere with the volume of one of 125 grains in a cube of 1 mm, times the scale.
    assert float(row["grain_diameter_m"]) == pytest.approx(scale * 0.24814e-3, rel=0.05)
    assert float(row["scale"]) == pytest.approx(scale, rel=0.05)
    assert 0.005 < float(row["grain_diameter_error_m"]) / float(row["grain_diameter_m"]) < 0.1
    assert float(row["absorption_np_m_hz"]) == pytest.approx(1e-6, rel=0.1)
    assert (results / "grain_size.png").read_bytes().startswith(b"\x89PNG")


def test_shear_stands_for_the_mean_of_the_two_shear_waves(results, tmp_path, capsys):
    assert run(results, results / "attenuation.csv", "--wave", "shear", "-o", tmp_path) == 0
    assert "mean of fast_shear and slow_shear" in capsys.readouterr().out
    assert float(row_in(tmp_path)["scale"]) == pytest.approx(1, abs=0.005)


def test_points_above_the_range_get_a_warning_with_the_range_to_simulate(results, tmp_path, capsys):
    result = parbloch.load(results)
    f, alpha = result.frequency[result.reliable[0]], result.attenuation[0, result.reliable[0]]
    more = np.array([1.2, 1.4])
    table = write_table(tmp_path / "m.csv", np.r_[f, f[-1] * more], np.r_[alpha, alpha[-1] * more])
    assert run(results, table, "-o", tmp_path) == 0
    (warning,) = (line for line in capsys.readouterr().out.splitlines() if "warning" in line)
    assert "dropped" in warning and "attenuation.frequencies from" in warning
    assert row_in(tmp_path)["points_dropped"] == "2"


@pytest.mark.parametrize(
    ("count", "status", "words"),
    [(12, "no_scattering", "do not fix the size"), (3, "too_few_points", "needs 5 or more")],
)
def test_no_number_is_written_for_data_that_fix_no_size(
    results, tmp_path, capsys, count, status, words
):
    (tmp_path / "grain_size.csv").write_text("scale\n2\n")
    f = np.linspace(1e6, 5e6, count)
    assert run(results, write_table(tmp_path / "m.csv", f, 1e-6 * f), "-o", tmp_path) == 1
    assert words in capsys.readouterr().err
    row = row_in(tmp_path)
    assert (row["status"], row["scale"], row["grain_diameter_m"]) == (status, "nan", "nan")


def test_the_measured_table_is_never_overwritten(results, tmp_path, capsys):
    text = (results / "attenuation.csv").read_text()
    (tmp_path / "grain_size.csv").write_text(text)
    (tmp_path / "link.csv").symlink_to("grain_size.csv")
    for name in ("grain_size.csv", "link.csv"):
        assert run(results, tmp_path / name, "-o", tmp_path) == 2
        assert "would replace the measured table" in capsys.readouterr().err
    assert (tmp_path / "grain_size.csv").read_text() == text


def test_bands_are_refused(tmp_path, capsys):
    case = {
        "cell": {"size": ["1 m"], "grid": [8]},
        "microstructure": {"type": "homogeneous", "material": "epoxy"},
        "wavevectors": {"list": ["X"]},
        "bands": 2,
    }
    parbloch.solve(case, directory=tmp_path)
    assert run(tmp_path, "m.csv") == 2
    assert "holds bands" in capsys.readouterr().err
