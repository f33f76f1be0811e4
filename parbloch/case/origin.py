"""Where each value of a case came from, for messages."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from parbloch.case.base import canonical
from parbloch.errors import InputError

Keys = tuple[Any, ...]

# Keys that may also be written in a second place.
_ELSEWHERE: dict[Keys, Keys] = {
    ("cell", "polarization"): ("polarization",),
    ("realizations",): ("microstructure", "realizations"),
}


def fold(keys: Keys) -> Keys:
    """One form for all the ways to write a path of keys and indices."""
    return tuple(canonical(key) for key in keys)


@dataclass(frozen=True)
class Origin:
    """Takes no part in comparisons: cases with equal values are equal."""

    path: Path | None = field(default=None, compare=False)  # as the user wrote it
    lines: dict[Keys, int] = field(default_factory=dict, compare=False)  # by folded keys
    overrides: tuple[tuple[Keys, str], ...] = field(default=(), compare=False)

    def error(self, keys: Keys, message: str) -> InputError:
        """An error that names the file, the line or the override, and the key."""
        folded = fold(keys)
        if folded not in self.lines and _ELSEWHERE.get(folded) in self.lines:
            keys = folded = _ELSEWHERE[folded]
        name = "".join(f"[{key}]" if isinstance(key, int) else f".{key}"[:100] for key in keys)
        parts = [self._place(folded), name.removeprefix("."), message]
        return InputError(": ".join(part for part in parts if part))

    def _place(self, keys: Keys) -> str:
        source = [str(self.path)] if self.path else []
        # An override is to blame if it set this key, one around it, or one inside it.
        for changed, text in reversed(self.overrides):
            if keys[: len(changed)] == changed:
                return ", ".join([*source, f"--set {text}"])
        inside = [text for changed, text in self.overrides if changed[: len(keys)] == keys]
        while keys and keys not in self.lines:
            keys = keys[:-1]
        if keys in self.lines:
            source.append(f"line {self.lines[keys]}")
        return ", ".join([*source, *(f"with --set {text}" for text in inside)])
