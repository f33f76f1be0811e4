"""The cells of a small table, and the numbers in them."""

import csv
import io
import re
from collections.abc import Iterable
from typing import NamedTuple

from parbloch.errors import InputError
from parbloch.readers.common.tables import is_number
from parbloch.readers.measured.headings import split_at_blanks

DELIMITERS = ("\t", ";", "|", ",", None)  # None stands for blanks

_COMMENT_MARK = re.compile(r"\s*(#(?!N/A|[A-Z/0]+[!?]|##)|%|!|//)+")
_GROUPING = re.compile(r"(?<=\d)[ '’\u00a0\u2009\u202f](?=\d{3}(?!\d))")
_OTHER_MARK = {".": ",", ",": "."}


class Row(NamedTuple):
    line: int  # counted from 1
    cells: list[str]
    is_comment: bool

    def cell(self, index: int) -> str:
        return self.cells[index] if index < len(self.cells) else ""

    @property
    def numbers(self) -> int:
        """How many cells hold a number, with either decimal mark."""
        return sum(any(cell_value(c, mark) is not None for mark in ".,") for c in self.cells)


def split_rows(text: str, delimiter: str | None) -> list[Row]:
    """The rows that hold something. A comment keeps its cells, since it may be the heading."""
    lines = text.split("\n")
    marks = [_COMMENT_MARK.match(line.lstrip('"')) for line in lines]
    lines = [
        line.replace(mark[0], "", 1) if mark else line
        for line, mark in zip(lines, marks, strict=True)
    ]
    if delimiter is None:
        split = list(enumerate(map(split_at_blanks, lines), 1))
    else:
        split, start = [], 1
        reader = csv.reader(
            io.StringIO("\n".join(lines)), delimiter=delimiter, skipinitialspace=True
        )
        try:
            for cells in reader:
                split.append((start, [" ".join(cell.split()) for cell in cells]))
                start = reader.line_num + 1
        except csv.Error:
            return []
    return [
        Row(line, cells, bool(marks[line - 1]))
        for line, cells in split
        if "".join(cells).strip("-=:+| ")
    ]


def cell_value(cell: str, mark: str) -> float | None:
    """The number in a cell whose decimal mark is `mark`, or None if it holds none."""
    cell = _GROUPING.sub("", cell.replace("\u2212", "-")).lstrip("'")
    other = _OTHER_MARK[mark]
    if re.fullmatch(rf"[-+]?[1-9]\d{{0,2}}([{other}]\d{{3}})+([{mark}]\d*)?", cell):
        cell = cell.replace(other, "")
    if other in cell or not is_number(cell := cell.replace(mark, ".")):
        return None
    return float(cell)


def decimal_mark(cells: Iterable[str], delimiter: str | None) -> str:
    """The decimal mark that the cells show. A cell such as 1,250 alone shows none."""
    shown: dict[str, str] = {}
    ambiguous = ""
    for cell in cells:
        readable = [mark for mark in ".," if cell_value(cell, mark) is not None]
        if len(readable) == 1:
            shown.setdefault(readable[0], cell)
        elif readable and re.search("[.,]", cell):
            ambiguous = ambiguous or cell
    if len(shown) > 1:
        raise InputError(
            f"it has both {shown['.']} and {shown[',']}, so the decimal mark is ambiguous; "
            "use one mark throughout"
        )
    if shown:
        return next(iter(shown))
    # Spreadsheets separate cells by semicolons where the comma is the decimal mark.
    usual = "," if delimiter == ";" else "."
    if _OTHER_MARK[usual] in ambiguous:
        raise InputError(
            f"the mark in {ambiguous} may be decimal or separate thousands; "
            "give --decimal point or --decimal comma"
        )
    return usual
