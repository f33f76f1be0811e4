"""The code of docs/python.md runs, and shows what its text says."""

import re
from pathlib import Path

import numpy as np

PAGE = Path(__file__).parents[1] / "docs" / "python.md"


def test_the_tutorial_goes_from_an_array_to_a_gap_map_and_a_mode(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    for block in re.findall(r"```python\n(.*?)```", PAGE.read_text(), re.DOTALL):
        exec(block, names)
    for picture in ("bands.png", "mode.png", "gap_map.png", "crosses/gap_map.png"):
        assert (tmp_path / picture).read_bytes().startswith(b"\x89PNG")
    assert names["gap"].complete and names["gap"].band == 1
    np.testing.assert_allclose(names["series"].gaps[1][0].lower, names["gap"].lower, rtol=1e-3)
    np.testing.assert_array_equal(names["in_carbon"], names["cross"](11))
    np.testing.assert_array_equal(names["more"].omega, names["result"].omega)
