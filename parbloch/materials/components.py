"""Ideal orientations of cubic crystals in a sheet, by name or by Miller indices.

{hkl}<uvw> has the plane {hkl} in the sheet, normal to z, and the direction <uvw> along the rolling
direction, x.
"""

import re
from itertools import permutations, product

import numpy as np

NAMED_COMPONENTS = {
    "cube": "(0 0 1)[1 0 0]",
    "rotated_cube": "(0 0 1)[1 -1 0]",
    "goss": "(0 1 1)[1 0 0]",
    "rotated_goss": "(0 1 1)[0 -1 1]",
    "brass": "(0 1 1)[2 -1 1]",
    "copper": "(1 1 2)[-1 -1 1]",
    "S": "(1 2 3)[6 3 -4]",
    "taylor": "(4 4 11)[-11 -11 8]",
}
_FAMILY = re.compile(r"\{([-\d\s,]+)\}\s*[<⟨]([-\d\s,]+)[>⟩]")
_EXACT = re.compile(r"\(([-\d\s,]+)\)\s*\[([-\d\s,]+)\]")


def component_matrix(component: str) -> np.ndarray:
    """The rotation R, (3, 3), of a name in `NAMED_COMPONENTS`, {hkl}<uvw> or (hkl)[uvw].

    In a family {hkl}<uvw>, the signs and then the order of uvw are changed until the direction lies
    in the plane. Raises ValueError for anything else.
    """
    text = NAMED_COMPONENTS.get(component, component).replace("\N{MINUS SIGN}", "-")
    match = _FAMILY.fullmatch(text) or _EXACT.fullmatch(text)
    if not match:
        raise ValueError("expected Miller indices such as '{110}<112>' or '(1 1 0)[1 -1 2]'.")
    plane, direction = map(_indices, match.groups())
    candidates = [direction]
    if match.re is _FAMILY:
        signs = list(product((1, -1), repeat=3))
        candidates = [np.multiply(order, s) for order in permutations(direction) for s in signs]
    for candidate in candidates:
        if candidate @ plane == 0:
            x, z = candidate / np.linalg.norm(candidate), plane / np.linalg.norm(plane)
            return np.array([x, np.cross(z, x), z])
    raise ValueError(f"the direction of {text} does not lie in its plane. Check the indices.")


def _indices(text: str) -> np.ndarray:
    """Three Miller indices, which have one digit each unless spaces or commas part them."""
    parted = re.search(r"[\s,]", text.strip())
    indices = re.findall(r"-?\d{1,6}" if parted else r"-?\d", text)
    if (
        len(indices) != 3
        or not any(map(int, indices))
        or "".join(indices) != re.sub(r"[\s,]", "", text)
    ):
        raise ValueError(
            f"expected three Miller indices, not all zero, in place of '{text}'. Part them with "
            "spaces if one has two digits. For a hexagonal crystal, give euler."
        )
    return np.array(indices, dtype=int)
