"""Units of length as files spell them."""

import re

_METRES = {
    "pm": 1e-12,
    **dict.fromkeys(["å", "angstrom", "ångström", "angstroem"], 1e-10),
    "nm": 1e-9,
    **dict.fromkeys(["um", "micron", "mikron"], 1e-6),
    "mm": 1e-3,
    "cm": 1e-2,
    **dict.fromkeys(["in", "inch", "inche"], 0.0254),
    "m": 1.0,
}
_PREFIXES = {"pico": "p", "nano": "n", "micro": "u", "mikro": "u", "milli": "m", "centi": "c"}


def unit_in_metres(word: str) -> float | None:
    """The length in metres of a unit such as "um" or "micrometres", or None if it is unknown."""
    word = re.sub("[µμ]", "u", word.strip().lower()).removesuffix("s")
    if spelled := re.fullmatch(r"([a-z]*?)[ -]?m(?:eter|etre|ètre)", word):
        word = _PREFIXES.get(spelled[1], spelled[1]) + "m"
    return _METRES.get(word)
