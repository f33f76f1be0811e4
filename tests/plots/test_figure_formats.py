"""Every figure of a run as PNG, PDF or SVG, and whose such a file is."""

from xml.etree import ElementTree

import pytest

import parbloch
from parbloch.cli import main

FIGURES = {"bands", "microstructure", "inverse_pole_figure", "modes/k0002_band002"}


def solve(directory, formats=None, pictures=False, overwrite=False, **changes):
    output = {"plot": {"format": formats}}
    if pictures:
        output |= {"microstructure": True, "modes": {"at": ["X"], "bands": 2}}
    case = {
        "cell": {"size": ["1 mm"], "grid": [8]},
        "microstructure": {"type": "polycrystal", "material": "nickel", "grains": 2},
        "wavevectors": {"path": ["G", "X"], "points": 3},
        "bands": 2,
        "analysis": {"grid_error": False, "whole_zone": False},
        "output": output,
    }
    return parbloch.solve(case | changes, directory=directory, overwrite=overwrite, verbose=True)


def figures(directory, suffix):
    return {str(p.relative_to(directory).with_suffix("")) for p in directory.rglob(f"*.{suffix}")}


def test_a_finished_run_gains_all_its_figures_in_another_format(tmp_path, capsys):
    solve(tmp_path, ".SVG", pictures=True)
    assert (figures(tmp_path, "svg"), figures(tmp_path, "png")) == (FIGURES, set())
    assert ElementTree.parse(tmp_path / "bands.svg").getroot().tag.endswith("svg")
    assert f"plot: {tmp_path / 'bands.svg'}" in capsys.readouterr().out

    solve(tmp_path, "pdf", pictures=True)
    assert "2 of 3 wave vectors are solved" in capsys.readouterr().out
    assert figures(tmp_path, "pdf") == FIGURES and not (tmp_path / "bands.svg").exists()
    assert (tmp_path / "modes/k0002_band002.pdf").read_bytes().startswith(b"%PDF")

    solve(
        tmp_path,
        "pdf",
        True,
        wavevectors={"path": ["G", "X"], "points": 3},
        solver={"tolerance": 0.01},
    )
    assert "3 of 3 wave vectors are solved" in capsys.readouterr().out

    solve(tmp_path, overwrite=True)
    assert [figures(tmp_path, end) for end in ("png", "pdf", "svg")] == [{"bands"}, set(), set()]


def test_a_users_own_figure_is_left_alone(tmp_path):
    (tmp_path / "bands.svg").write_text("mine")
    with pytest.raises(parbloch.InputError, match=r"no known run: bands\.svg"):
        solve(tmp_path, "svg")
    solve(tmp_path).plot(tmp_path / "bands.pdf")
    saved = (tmp_path / "bands.pdf").read_bytes()
    solve(tmp_path, bands=3)
    solve(tmp_path, overwrite=True)
    assert (tmp_path / "bands.svg").read_text() == "mine"
    assert (tmp_path / "bands.pdf").read_bytes() == saved


def test_replot_takes_the_format_of_the_case_or_another(tmp_path):
    run, out = tmp_path / "run", tmp_path / "out"
    solve(run, "svg")
    assert [path.name for path in parbloch.replot(run)][:2] == ["bands.svg", "bands.csv"]
    assert main(["replot", "--format", "PDF,png", str(run), "-o", str(out)]) == 0
    assert [figures(out, end) for end in ("png", "pdf", "svg")] == [{"bands"}, {"bands"}, set()]
    for wrong in ("jpg", [], ["png", 3]):
        with pytest.raises(parbloch.InputError, match="format: expected one or several of png"):
            parbloch.replot(run, format=wrong)
        with pytest.raises(parbloch.InputError, match="format: expected one or several of png"):
            solve(run, wrong)
