"""Tables of numbers as people and spreadsheets write them."""

import re
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from parbloch.errors import InputError

_NUMBER = re.compile(r"[-+]?((\d+\.?\d*|\.\d+)(e[-+]?\d+)?|nan|inf)", re.IGNORECASE | re.ASCII)
_COMMENT = re.compile(r"(?:[#%!]|//|```).*")
# A spreadsheet's errors start like comments, and would hide their rows.
_CELL_ERROR = re.compile(r"#(DIV/0|N/A|VALUE|REF|NUM|NAME|NULL)(?:[!?]|(?<=/A))|##+(?=[,;\t][-\d])")
_LINE = re.compile(r"[^\n]*\n?")
_QUOTED_DECIMAL = re.compile(r'"([-+]?\d*),(\d+(?:[eE][-+]?\d+)?)"')
_FORTRAN_EXPONENT = re.compile(r"(?<=[\d.])[dD](?=[-+]?\d)")
_SPACED_FIELDS = re.compile(r"[^,\s]\s+[^,\s]")
_BLANKS = str.maketrans({**dict.fromkeys("\"';|\u00a0\u202f\f\v", " "), "\u2212": "-"})
# Characters converted at a time, which bounds the memory that a long table takes.
_PIECE = 2**22


@dataclass(frozen=True, eq=False)
class Table:
    values: np.ndarray  # (rows, columns)
    titles: list[str]  # the lines before the first row, comments included, without blank ones


def read_table(text: str, least: int, keep: int | None = None, first_line: int = 1) -> Table:
    """The rows of `least` or more numbers that follow any titles, cut to `keep` columns.

    Blanks, tabs, commas or semicolons separate the fields. A comma is a decimal mark where
    something else separates them. `first_line` numbers the lines in messages.
    """
    titles: list[str] = []
    for offset, match in enumerate(_LINE.finditer(text)):
        fields = split_fields(match[0])[:keep]
        if len(fields) >= least and all(map(is_number, fields)):
            _check_titles(titles, least)
            _check_last_number(text)
            return Table(_read_rows(text, match.start(), first_line + offset, keep), titles)
        if match[0].strip(" \t\n,;"):
            titles.append(match[0].strip())
    raise InputError(f"it has no row of {least} or more numbers; it may be empty or truncated")


def read_numbers(text: str, count: int, what: str) -> np.ndarray:
    """Exactly `count` numbers, however they are spread over lines."""
    found = 0
    for decimal_comma in (True, False) if "," in text else (False,):
        try:
            with warnings.catch_warnings():
                # Older NumPy only warns of a field that is no number.
                warnings.simplefilter("error", DeprecationWarning)
                plain = _plain(text, decimal_comma).strip()
                values = np.fromstring(plain, sep=" ") if plain else np.empty(0)
        except (ValueError, DeprecationWarning):
            continue
        if len(values) == count:
            return values
        found = len(values)
    for field in re.finditer(r"\S+", _plain(text, False)) if not found else ():
        if not is_number(field[0]):
            raise InputError(f"{what} holds '{field[0][:40]}', which is not a number; correct it")
    raise InputError(
        f"{what} has {found} numbers where {count} are expected; the file may be truncated"
    )


def header_number(header: str, key: str) -> float | None:
    """The number after `key` at the start of a line, if there is one."""
    number = r"([0-9]{1,30}(?:[.,][0-9]+)?(?:e[-+]?[0-9]{1,2})?)"
    match = re.search(rf'^[ \t"]*{key}[ \t:=,;"]+{number}', header, re.IGNORECASE | re.MULTILINE)
    return float(match[1].replace(",", ".")) if match else None


def split_fields(line: str) -> list[str]:
    """The fields of one line, without its comment and with decimal points."""
    return _plain(line, _has_decimal_comma(line)).split()


def is_number(field: str) -> bool:
    return _NUMBER.fullmatch(field) is not None


def _check_titles(titles: list[str], least: int) -> None:
    """A damaged row must not pass for a title."""
    for title in titles:
        numeric = [is_number(field) for field in split_fields(title)]
        enough = sum(numeric) >= max(least - 1, 2)
        if enough and (numeric.count(False) <= 1 or all(numeric[:least])):
            raise InputError(
                f"the line '{title[:80]}' is neither a title nor a row of numbers; "
                "correct it, or start it with #"
            )


def _check_last_number(text: str) -> None:
    """Refuse a table in a fixed format that stops, without a line end, inside its last number."""
    ends = [re.search(r"(?:[.,]([0-9]*))?$", line.rstrip()) for line in text[-2000:].split("\n")]
    *before, last = (len(end[1] or "") if end else 0 for end in ends[-4:])
    if not text[-1].isspace() and len(before) == 3 and min(before) == max(before) > max(last, 3):
        raise InputError(
            "its last number has fewer decimals than those above it and no line end, so the file "
            "looks truncated; copy it again, or end it with a new line if it is whole"
        )


def _has_decimal_comma(line: str) -> bool:
    line = _COMMENT.sub("", line).strip()
    # A semicolon at the end separates nothing.
    separated = ";" in line.rstrip(";") or "|" in line or _SPACED_FIELDS.search(line) is not None
    return separated and re.search(r"\d,\d", line) is not None and "." not in line


def _plain(text: str, decimal_comma: bool) -> str:
    """The text with only blanks between fields, and numbers as Python writes them."""
    if "#" in text:
        text = _CELL_ERROR.sub(lambda error: error[1] or "overflow", text)
    if '"' in text:
        text = _QUOTED_DECIMAL.sub(r"\1.\2", text)
    text = _COMMENT.sub("", text).translate(_BLANKS).replace(",", "." if decimal_comma else " ")
    return _FORTRAN_EXPONENT.sub("e", text) if "d" in text or "D" in text else text


def _read_rows(text: str, start: int, line: int, keep: int | None) -> np.ndarray:
    comma = re.compile(r"^[^#%!\n]*\d,\d.*", re.MULTILINE)
    sample = comma.search(text, start) if text.find(",", start) >= 0 else None
    decimal_comma = sample is not None and _has_decimal_comma(sample[0])
    width = len(split_fields(text[start : start + 10_000].partition("\n")[0])[:keep])
    blocks = []
    for piece in _pieces(text, start):
        if decimal_comma and "." in piece and re.search(r"\d\.\d", _COMMENT.sub("", piece)):
            raise InputError(
                "its numbers hold both commas and points, so the decimal mark is ambiguous; "
                "use one mark throughout, and no thousands separators"
            )
        lines = _plain(piece, decimal_comma).split("\n")
        if any(map(str.strip, lines)):
            try:
                columns: Any = range(width) if keep else None
                block = np.loadtxt(lines, ndmin=2, comments=None, usecols=columns)
            except ValueError:
                block = None
            if block is None or block.shape[1] != width:
                raise InputError(_first_fault(lines, line, width, keep))
            blocks.append(block)
        line += len(lines) - 1
    return np.concatenate(blocks)


def _pieces(text: str, start: int) -> Iterator[str]:
    while start < len(text):
        stop = text.find("\n", start + _PIECE) + 1 or len(text)
        yield text[start:stop]
        start = stop


def _first_fault(lines: list[str], first_line: int, width: int, keep: int | None) -> str:
    for number, line in enumerate(lines, first_line):
        fields = line.split()[: width if keep else None]
        for field in fields:
            if not is_number(field):
                return f"line {number} holds '{field[:40]}', which is not a number; correct it"
        if fields and len(fields) != width:
            return (
                f"line {number} has {len(fields)} numbers but the first row has {width}; "
                "correct it, or copy the file again if it is truncated"
            )
    return f"the rows from line {first_line} on are not a table of numbers; correct them"
