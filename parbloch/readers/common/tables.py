"""Tables of numbers as people and spreadsheets write them."""

import re
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from parbloch.errors import InputError
from parbloch.readers.common.empty_cells import check_cells

_NUMBER = re.compile(r"[-+]?((\d+\.?\d*|\.\d+)(e[-+]?\d+)?|nan|inf)", re.IGNORECASE | re.ASCII)
_COMMENT = re.compile(r"(?:[#%!]|//|```).*")
# A spreadsheet's error values, such as #DIV/0!, start with #. If they were taken for comments,
# their rows would be dropped silently.
_CELL_ERROR = re.compile(r"#(DIV/0|N/A|VALUE|REF|NUM|NAME|NULL)(?:[!?]|(?<=/A))|##+(?=[,;\t][-\d])")
# How C programs on Windows print NaN.
_WINDOWS_NAN = re.compile(r"1[.,]#(?:IND|QNAN?|QO)0*|nan\(ind\)")
_LINE = re.compile(r"[^\n]*\n?")
_QUOTED_DECIMAL = re.compile(r'"([-+]?\d*),(\d+(?:[eE][-+]?\d+)?)"')
_FORTRAN_EXPONENT = re.compile(r"(?<=[\d.])[dD](?=[-+]?\d)")
_SPACED_FIELDS = re.compile(r"[^,\s]\s+[^,\s]")
_BLANKS = str.maketrans({**dict.fromkeys("\"';|\u00a0\u202f\f\v", " "), "\u2212": "-"})
_NO_QUOTES = str.maketrans(dict.fromkeys("\"'\u00a0\u202f", " "))
# A long table is converted this many characters at a time, to limit the memory that it takes.
_CHUNK_CHARACTERS = 2**22


@dataclass(frozen=True, eq=False)
class Table:
    values: np.ndarray  # (rows, columns)
    titles: list[str]  # the lines before the first row, comments included, without blank ones
    first_line: int  # the line of the first row


def read_table(
    text: str,
    min_columns: int,
    keep: int | None = None,
    first_line: int = 1,
    positional: int | None = None,
) -> Table:
    """Read a table of numbers, and the title lines above it.

    The table starts at the first line that consists of `min_columns` or more numbers. If `keep` is
    given, only that many columns are read. `first_line` is the line of the file at which `text`
    starts, for messages. The first `positional` columns, by default `min_columns`, are known by
    their position, so none of them may be empty.

    Blanks, tabs, commas or semicolons separate the fields. A comma is read as a decimal mark if
    something else separates the fields.
    """
    titles: list[str] = []
    heading, first_numbers = "", None
    for offset, match in enumerate(_LINE.finditer(text)):
        fields = split_fields(match[0])[:keep]
        if len(fields) >= min_columns and all(map(is_number, fields)):
            start, line = first_numbers or (match.start(), first_line + offset)
            _check_empty_cells(text, start, line, heading, keep, positional or min_columns)
            _check_titles(titles, min_columns)
            _check_last_number(text)
            line = first_line + offset
            return Table(_read_rows(text, match.start(), line, keep), titles, line)
        if match[0].strip(" \t\n,;"):
            titles.append(match[0].strip())
            if len(fields) < 2 or not all(map(is_number, fields)):
                heading, first_numbers = match[0].rstrip("\n"), None
            elif first_numbers is None and _delimiter(match[0]):
                # This may be a row that has too few numbers because of its empty cells.
                first_numbers = match.start(), first_line + offset
    if first_numbers:
        _check_empty_cells(text, *first_numbers, heading, keep, positional or min_columns)
    raise InputError(
        f"it has no row of {min_columns} or more numbers; it may be empty or truncated"
    )


def read_numbers(text: str, count: int, what: str) -> np.ndarray:
    """Read exactly `count` numbers as a (count,) array, however they are spread over lines.

    Commas are tried first as decimal marks and then as separators, and the reading that gives
    `count` numbers is used. `what` names the data in messages.
    """
    found = 0
    for decimal_comma in (True, False) if "," in text else (False,):
        try:
            with warnings.catch_warnings():
                # Older versions of NumPy only warn when a field is not a number.
                warnings.simplefilter("error", DeprecationWarning)
                plain = _standardise(text, decimal_comma).strip()
                values = np.fromstring(plain, sep=" ") if plain else np.empty(0)
        except (ValueError, DeprecationWarning):
            continue
        if len(values) == count:
            return values
        found = len(values)
    for field in re.finditer(r"\S+", _standardise(text, False)) if not found else ():
        if not is_number(field[0]):
            raise InputError(f"{what} holds '{field[0][:40]}', which is not a number; correct it")
    raise InputError(
        f"{what} has {found} numbers where {count} are expected; the file may be truncated"
    )


def header_number(header: str, key: str) -> float | None:
    """The number after `key` at the start of a line, if there is one."""
    number = r"(-?[0-9]{1,30}(?:[.,][0-9]+)?(?:e[-+]?[0-9]{1,2})?)"
    match = re.search(rf'^[ \t"]*{key}[ \t:=,;"]+{number}', header, re.IGNORECASE | re.MULTILINE)
    return float(match[1].replace(",", ".")) if match else None


def split_fields(line: str) -> list[str]:
    """The fields of one line, with any comment removed and decimal commas changed to points."""
    return _standardise(line, _has_decimal_comma(line)).split()


def is_number(field: str) -> bool:
    return _NUMBER.fullmatch(field) is not None


def _check_titles(titles: list[str], min_columns: int) -> None:
    """Refuse a title line that is mostly numbers, since it is probably a damaged first row."""
    for title in titles:
        numeric = [is_number(field) for field in split_fields(title)]
        enough = sum(numeric) >= max(min_columns - 1, 2)
        if enough and (numeric.count(False) <= 1 or all(numeric[:min_columns])):
            raise InputError(
                f"the line '{title[:80]}' is neither a title nor a row of numbers; "
                "correct it, or start it with #"
            )


def _line_at(text: str, start: int) -> str:
    stop = text.find("\n", start)
    return text[start : stop if stop >= 0 else None]


def _delimiter(row: str) -> str | None:
    """The character between the cells of a row, or None if there are only blanks."""
    row = _COMMENT.sub("", row).rstrip(" \n;")
    marks = ";|\t" if _has_decimal_comma(row) else ";|,\t"
    return next((mark for mark in marks if mark in row), None)


def _check_empty_cells(
    text: str, start: int, line: int, heading: str, keep: int | None, needed: int
) -> None:
    """Refuse empty cells in the rows from character `start` on, which is on line number `line`."""
    delimiter = _delimiter(_line_at(text, start))
    if delimiter is None:
        return
    mark = re.escape(delimiter)
    for chunk in _chunks_of_lines(text, start):
        rows = _COMMENT.sub("", _without_special_cells(chunk)).translate(_NO_QUOTES)
        if keep and delimiter != "\t":
            rows = re.sub(rf"(?m)^({mark}*(?:[^{mark}\n]*{mark}){{{keep}}}).*", r"\1", rows)
        tight = f"\n{rows.replace(' ', '')}\n"
        pairs = (delimiter * 2, f"\n{delimiter}", f"{delimiter}\n")
        if any(pair in tight for pair in pairs) and re.search(r"\d", rows):
            check_cells(rows, delimiter, heading, line, needed)
        line += chunk.count("\n")


def _check_last_number(text: str) -> None:
    """Refuse a table that seems to have been cut off in the middle of its last number.

    The signs of this are that the text has no final line end, and that the three lines before the
    last end in equally many decimals (four or more) while the last has fewer.
    """
    ends = [re.search(r"(?:[.,]([0-9]*))?$", line.rstrip()) for line in text[-2000:].split("\n")]
    *before, last = (len(end[1] or "") if end else 0 for end in ends[-4:])
    if not text[-1].isspace() and len(before) == 3 and min(before) == max(before) > max(last, 3):
        raise InputError(
            "its last number has fewer decimals than those above it and no line end, so the file "
            "looks truncated; copy it again, or end it with a new line if it is complete"
        )


def _has_decimal_comma(line: str) -> bool:
    """Whether the commas are decimal marks: the line has another separator, and no points."""
    line = _COMMENT.sub("", line).strip()
    # A semicolon at the end of the line does not count as a separator.
    separated = ";" in line.rstrip(";") or "|" in line or _SPACED_FIELDS.search(line) is not None
    return separated and re.search(r"\d,\d", line) is not None and "." not in line


def _standardise(text: str, decimal_comma: bool) -> str:
    """The text without comments, with blanks between fields and numbers in Python's notation."""
    text = _COMMENT.sub("", _without_special_cells(text))
    text = text.translate(_BLANKS).replace(",", "." if decimal_comma else " ")
    return _FORTRAN_EXPONENT.sub("e", text) if "d" in text or "D" in text else text


def _without_special_cells(text: str) -> str:
    """Rewrite the cells that would pass for a comment, or for two cells."""
    if "#" in text or "(ind)" in text:
        text = _CELL_ERROR.sub(lambda error: error[1] or "overflow", _WINDOWS_NAN.sub("nan", text))
    return _QUOTED_DECIMAL.sub(r"\1.\2", text) if '"' in text else text


def _read_rows(text: str, start: int, line: int, keep: int | None) -> np.ndarray:
    """The (rows, columns) numbers from character `start` on, which is on line number `line`."""
    comma = re.compile(r"^[^#%!\n]*\d,\d.*", re.MULTILINE)
    sample = comma.search(text, start) if text.find(",", start) >= 0 else None
    decimal_comma = sample is not None and _has_decimal_comma(sample[0])
    width = len(split_fields(_line_at(text, start))[:keep])
    blocks = []
    for chunk in _chunks_of_lines(text, start):
        if decimal_comma and "." in chunk and re.search(r"\d\.\d", _COMMENT.sub("", chunk)):
            raise InputError(
                "its numbers hold both commas and points, so the decimal mark is ambiguous; "
                "use one mark throughout, and no thousands separators"
            )
        lines = _standardise(chunk, decimal_comma).split("\n")
        if any(map(str.strip, lines)):
            try:
                columns: Any = range(width) if keep else None
                block = np.loadtxt(lines, ndmin=2, comments=None, usecols=columns)
            except ValueError:
                block = None
            if block is None or block.shape[1] != width:
                raise InputError(_describe_bad_row(lines, line, width, keep))
            blocks.append(block)
        line += len(lines) - 1
    return np.concatenate(blocks)


def _chunks_of_lines(text: str, start: int) -> Iterator[str]:
    """The text from `start` on, in chunks of about _CHUNK_CHARACTERS that end with a line."""
    while start < len(text):
        stop = text.find("\n", start + _CHUNK_CHARACTERS) + 1 or len(text)
        yield text[start:stop]
        start = stop


def _describe_bad_row(lines: list[str], first_line: int, width: int, keep: int | None) -> str:
    """The error message for the first of `lines` that is not a row of `width` numbers."""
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
