"""Numbers with SI prefixes."""

import math

_PREFIXES = dict(zip(range(-4, 5), ("p", "n", "µ", "m", "", "k", "M", "G", "T"), strict=True))


def prefixed(value: float, unit: str) -> tuple[float, str]:
    """The size and name of the multiple of `unit` that suits `value`."""
    power = math.floor(math.log10(value) / 3) if 0 < value < math.inf else 0
    power = min(max(power, -4), 4)
    return 1000.0**power, _PREFIXES[power] + unit


def quantity(value: float, unit: str) -> str:
    size, name = prefixed(abs(value), unit)
    return f"{value / size:.4g} {name}"


def hertz(omega: float) -> str:
    return quantity(omega / (2 * math.pi), "Hz")
