"""Reads a case from a file or a mapping, and applies overrides."""

import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import ValidationError

from parbloch.case.base import canonical, nearest
from parbloch.case.limits import MAX_CASE_BYTES
from parbloch.case.messages import explain
from parbloch.case.origin import Origin, fold
from parbloch.case.schema import Case
from parbloch.case.units import describe
from parbloch.errors import InputError
from parbloch.support.text import read_text
from parbloch.support.yaml_text import MAX_DEPTH, parse_yaml


def load_case(
    source: str | os.PathLike[str] | Mapping[str, Any] | Case, overrides: Sequence[str] = ()
) -> Case:
    """Check a case, after applying overrides such as `cell.grid=[32, 32, 32]`.

    Raises InputError with one message that names the file, the line, the key and the fix.
    """
    data: Any
    if isinstance(source, Case):
        if not overrides:
            return source
        data, origin = source.resolved(), source._origin
    elif isinstance(source, Mapping):
        data, origin = _plain(source, MAX_DEPTH), Origin()
    elif isinstance(source, str | os.PathLike):
        data, origin = _read(Path(source))
    else:
        raise InputError(f"a case is the path of a file or a mapping, not {describe(source)}.")
    for override in [overrides] if isinstance(overrides, str) else overrides:
        keys, value = _parse_override(override)
        data = _with_value(data, keys, value, override)
        origin = replace(origin, overrides=(*origin.overrides, (fold(keys), override)))
    folder = origin.path.absolute().parent if origin.path else Path.cwd()
    try:
        case = Case.model_validate(data, context={"folder": folder})
    except ValidationError as error:
        raise origin.error(*explain(error)) from None
    case._origin = origin
    return case


def _read(path: Path) -> tuple[Any, Origin]:
    text = _without_title(read_text(path, MAX_CASE_BYTES))
    document = parse_yaml(_tidy(text), str(path))
    if not isinstance(document.data, dict):
        raise InputError(
            f"{path}, line {document.line()}: this is not a case. A case is a YAML mapping with "
            "the keys cell, microstructure, wavevectors and bands."
        )
    lines = {fold(keys): line for keys, line in document.lines.items()}
    return document.data, Origin(path, lines)


def _without_title(text: str) -> str:
    """Blank the lines of free text that open a file, unless one could be a key with no colon."""
    lines = text.split("\n")
    for number, line in enumerate(lines):
        first = re.match(r"\w+", line)
        if first and not re.search("[:=]", line) and not nearest(first[0], Case.model_fields):
            lines[number] = ""
        elif line.strip() and not line.lstrip().startswith("#"):
            break
    return "\n".join(lines)


def _tidy(text: str) -> str:
    """Mend what YAML would refuse or misread: code fences, curly quotes, a bare | in a list."""
    text = re.sub(r"(?m)^```\w*[ \t]*$", "", text)
    text = re.sub(r"(?<![^\s\[{,])[“„‘]([^\n'“”‘’]*)[”“’](?![^\s\]},])", r"'\1'", text)
    return re.sub(r"(?<=,)(\s*)\|(?=\s*,)", r"\1'|'", text)


def _plain(value: Any, depth: int) -> Any:
    """Python data as YAML would give it: without arrays, NumPy scalars or tuples."""
    if depth < 0:
        raise InputError(f"the case is nested deeper than the limit of {MAX_DEPTH} levels.")
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {
            key.item() if isinstance(key, np.generic) else key: _plain(entry, depth - 1)
            for key, entry in value.items()
        }
    if isinstance(value, list | tuple | range):
        return [_plain(entry, depth - 1) for entry in value]
    return value


def _parse_override(override: str) -> tuple[tuple[str, ...], Any]:
    key_path, equals, text = override.partition("=")
    keys = tuple(key.strip() for key in re.sub(r"\[(-?\d+)\]", r".\1", key_path).split("."))
    if not equals or not all(keys) or len(keys) > MAX_DEPTH:
        raise InputError(f"--set {override}: expected key.path=value, as in solver.tolerance=1e-6.")
    return keys, parse_yaml(_tidy(text), f"--set {override}").data


def _with_value(data: Any, keys: tuple[str, ...], value: Any, override: str) -> Any:
    """A copy with one value replaced; aliases of it elsewhere keep the old one."""
    if not keys:
        return value
    key, *rest = keys
    if isinstance(data, list):
        if not re.fullmatch(r"-?[0-9]{1,9}", key) or not -len(data) <= int(key) < len(data):
            raise InputError(
                f"--set {override}: '{key}' is not an index of this list, which has "
                f"{len(data)} entries, counted from 0."
            )
        copy = list(data)
        copy[int(key)] = _with_value(data[int(key)], tuple(rest), value, override)
        return copy
    if not isinstance(data, dict | None):
        raise InputError(
            f"--set {override}: {describe(data)} is a single value, with no key '{key}'. "
            "Set the whole of it, in braces."
        )
    mapping = dict(data or {})
    written = next((name for name in mapping if canonical(name) == canonical(key)), key)
    mapping[written] = _with_value(mapping.get(written), tuple(rest), value, override)
    if mapping[written] is None and written in (data or {}):
        del mapping[written]
    return mapping
