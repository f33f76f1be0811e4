"""results.h5 and the tables."""

import csv
import pickle
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import h5py
import numpy as np
import pytest
import synthetic

from parbloch.errors import InputError
from parbloch.results.loading import load, replot
from parbloch.store.directory import OutputDirectory

CUBE = synthetic.cube()
VERSION_1 = Path(__file__).parents[1] / "data" / "results_v1.h5"


def stored(folder, result):
    with OutputDirectory(folder, "a") as directory:
        directory.begin(result)
    return folder / "results.h5"


def rows(path):
    with open(path, newline="", encoding="utf-8") as stream:
        return list(csv.DictReader(stream))


@pytest.mark.parametrize("kinematics", ["bar", "in_plane", "anti_plane", "solid"])
@pytest.mark.parametrize("kind", ["path", "list", "mesh"])
def test_round_trip(tmp_path, kinematics, kind):
    cell = synthetic.cube(kinematics)
    wavevectors = {
        "path": synthetic.path(cell, ["GX", "XG"], 3),
        "list": synthetic.listed(cell, [[0.3, 0, 0]]),
        "mesh": synthetic.mesh(cell, (4, 1, 1)),
    }[kind]
    result = synthetic.isotropic(cell, wavevectors, 5, unfold=True)
    result.statistics = {"method": "lobpcg", "seconds": 1.5, "ranks": np.int64(2)}
    result.notes = ["200 µm <grains> \0 \udcff"]
    path = stored(tmp_path, result)
    for copy in (load(path), load(str(tmp_path)), pickle.loads(pickle.dumps(result))):
        for name in vars(synthetic.empty_like(result)).keys() - {"cell", "wavevectors"}:
            np.testing.assert_equal(getattr(copy, name), getattr(result, name))
        np.testing.assert_equal(vars(copy.cell), vars(cell))
        np.testing.assert_equal(vars(copy.wavevectors), vars(wavevectors))
        assert copy.summary() == result.summary() and copy.summary().isascii()

    with h5py.File(path) as file:
        assert file.attrs["format_version"] == 1
        assert file["k"][:, 0] == pytest.approx(2e3 * np.pi * wavevectors.reduced[:, 0])
        assert ("density_of_states" in file) == (kind == "mesh")
        assert ("gaps" in file) == (kind != "list")
        assert {"homogenization", "speeds", "unfolding"} <= set(file)
        names = []
        file.visit(names.append)
        assert all(file[n].attrs["units"] for n in names if isinstance(file[n], h5py.Dataset))


def test_a_newer_version_is_refused_by_name(tmp_path):
    path = stored(tmp_path, synthetic.isotropic(CUBE, synthetic.listed(CUBE, [[0, 0, 0]]), 3))
    with h5py.File(path, "r+") as file:
        file.attrs["format_version"] = 2
    with pytest.raises(InputError, match="format_version 2"):
        load(path)
    with pytest.raises(InputError, match="format_version 2.*overwrite=True"):
        OutputDirectory(tmp_path, "a").__enter__()


def test_other_files_are_refused(tmp_path):
    with pytest.raises(InputError, match="results.h5: No such file"):
        load(tmp_path)
    h5py.File(tmp_path / "other.h5", "w").close()
    (tmp_path / "cut.h5").write_bytes(VERSION_1.read_bytes()[:5000])
    for name in ("other.h5", "cut.h5"):
        with pytest.raises(InputError, match="damaged, or is not a parbloch result"):
            load(tmp_path / name)


def test_version_1_always_opens(tmp_path):
    """The file holds the exact epoxy/carbon bilayer from G to X, and is never regenerated."""
    result = load(VERSION_1)
    assert result.complete and result.converged.all()
    assert result.k[2] == pytest.approx([np.pi / 2, 0, 0])
    assert result.omega[2] == pytest.approx([3694.1615, 13460.4460, 24822.1961, 36511.2310])
    assert result.homogenized.young == pytest.approx(2 / (1 / 4.507e9 + 1 / 230e9))

    written = replot(VERSION_1, tmp_path, units="normalized", homogenized=True)
    assert sorted(written) == sorted(tmp_path.iterdir())
    gaps = [row for row in rows(tmp_path / "gaps.csv") if row["scope"] == "complete"]
    assert [row["lower_band"] for row in gaps] == ["1", "2", "3"]
    edges = [2 * np.pi * float(gaps[0][name]) for name in ("lower_hz", "upper_hz")]
    assert edges == pytest.approx(synthetic.bilayer_omega(np.pi, 2))
    (young,) = [row for row in rows(tmp_path / "homogenization.csv") if row["quantity"] == "young"]
    assert float(young["voigt"]) == pytest.approx((4.507e9 + 230e9) / 2)


def test_tables(tmp_path):
    wavevectors = synthetic.path(CUBE, [["X", (0.5, 0.1, 0)]], 5)
    wavevectors = replace(wavevectors, corners=((0, "=1+1"), (5, '$a,"b\\$')))
    result = synthetic.isotropic(CUBE, wavevectors, 6)
    result.error[1, 2] = 0.1
    result.case["output"] = {"plot": {"color": "polarization", "homogenized": True}}
    replot(stored(tmp_path, result))

    table = np.genfromtxt(tmp_path / "bands.csv", delimiter=",", names=True).reshape(6, 6)
    assert table["k_index"][:, 0].tolist() == list(range(6))
    assert table["band"][0].tolist() == list(range(1, 7))
    assert (table["k2"][:, 3] == wavevectors.reduced[:, 1]).all()
    assert (table["omega_rad_s"] == result.omega).all()
    assert table["frequency_hz"][0, 0] == pytest.approx(synthetic.SHEAR / 2e-3)
    assert (table["vg_y"] == result.group_velocity[..., 1]).all()
    assert np.argwhere(table["converged"] == 0).tolist() == [[1, 2]]
    assert "NOT CONVERGED: 1 of 36" in result.summary()

    for row in rows(tmp_path / "speeds.csv"):
        exact = synthetic.SHEAR if "shear" in row["polarization"] else synthetic.LONGITUDINAL
        assert float(row["speed_m_s"]) == pytest.approx(exact)
    result.error[1, 2] = 0
    replot(stored(tmp_path, result))
    assert {row["scope"] for row in rows(tmp_path / "gaps.csv")} == {"path", "'=1+1-$a,\"b\\$"}


def test_a_point_of_another_shape_is_refused():
    result = synthetic.isotropic(CUBE, synthetic.listed(CUBE, [[0.1, 0, 0]]), 3)
    for change in ({"index": -1}, {"index": 1}, {"omega": np.ones(1)}):
        with pytest.raises(ValueError, match="does not fit"):
            result.add(synthetic.changed(result.point(0), **change))


def test_loading_needs_no_mpi_numba_or_matplotlib():
    script = (
        "import sys\n"
        "from parbloch.results import loading as store\n"
        "store.load(sys.argv[1]).summary()\n"
        "print(sorted({'mpi4py', 'numba', 'matplotlib', 'vtk'} & set(sys.modules)))"
    )
    assert subprocess.check_output([sys.executable, "-c", script, VERSION_1], text=True) == "[]\n"


@pytest.mark.parametrize(
    ("values", "line"),
    [
        (
            ("lobpcg", "complex64", 1, 1, 31.42, 479_300_000, 479_300_000),
            "lobpcg in single precision, 1 rank, 31.4 s, peak memory 479 MB.",
        ),
        (
            ("krylovschur", "complex128", 8, 2, 750.0, 1_240_000_000, 9_000_000_000),
            "krylovschur in double precision, 8 ranks in 2 groups, 12.5 min, "
            "peak memory 1.2 GB a rank and 9.0 GB in all.",
        ),
    ],
)
def test_the_summary_ends_with_the_cost_of_the_run(values, line):
    result = synthetic.isotropic(CUBE, synthetic.path(CUBE, ["GX"], 2), 3)
    names = "method", "precision", "ranks", "groups", "seconds", "peak_memory", "total_memory"
    result.statistics = dict(zip(names, values, strict=True))
    assert result.summary().endswith(f"\nRun: {line}")
