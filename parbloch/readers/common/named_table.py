"""Tables whose heading names their columns, as MTEX, MOOSE, AZtec and spreadsheets write them."""

import re
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field

import numpy as np

from parbloch.errors import InputError
from parbloch.readers.common.empty_cells import empty_cell_message
from parbloch.readers.common.tables import is_number, read_table, split_fields
from parbloch.readers.common.unindexed import plain_name

UNIT_WORD = re.compile(r"(?<![a-z])(?:(rad)(?:ians?)?|(deg)(?:rees?)?)(?![a-z])|°")

_LETTERS = str.maketrans({"φ": "phi", "ϕ": "phi", "₁": "1", "₂": "2"})
_BRACKETS = re.compile(r"\(.*?\)|\[.*?\]")
_COMMENT_LINE = re.compile(r"[\s\"]*(#(?!N/A|[A-Z/0]+[!?])|[%!]|//|```)")
_HEAD = 2**16  # a heading is looked for in this many characters at the start of the file


@dataclass(frozen=True)
class Heading:
    text: str
    line: int  # counted from 0
    delimiter: str | None  # None for blanks
    names: list[str]  # as `column_names` gives them, and "" for a column without one


@dataclass(frozen=True, eq=False)
class NamedTable:
    heading: Heading
    titles: str  # all that stands above the first row, the heading included
    names: list[str]
    values: np.ndarray  # (rows, columns), with NaN where a cell holds no number
    # The (rows,) text of each column in which some cell holds no number, and the line of each row.
    words: Mapping[str, np.ndarray] = field(default_factory=dict)
    lines: np.ndarray | None = None

    def find(self, choices: Collection[str]) -> str | None:
        """The first of `choices` that names a column."""
        return next((name for name in choices if name in self.names), None)

    def column(self, name: str, needed: np.ndarray | None = None) -> np.ndarray:
        """The (rows,) numbers of a column, refusing an empty cell or a word.

        If the (rows,) mask `needed` is given, other rows may lack their number, and get NaN.
        """
        if self.names.count(name) > 1:
            raise InputError(f"several columns are called {name}; keep one")
        index = self.names.index(name)
        values = self.values[:, index]
        if name in self.words and self.lines is not None:
            wrong = np.isnan(values) & (np.char.lower(self.words[name]) != "nan")
            for row in np.flatnonzero(wrong if needed is None else wrong & needed)[:1]:
                word, line = str(self.words[name][row]), int(self.lines[row])
                if not word:
                    raise InputError(empty_cell_message(line, index, name))
                raise InputError(
                    f"line {line} holds '{word[:40]}' under {name}, which is not a number; "
                    "correct it"
                )
        return values


def column_names(line: str, delimiter: str | None) -> list[str]:
    """The fields of a heading, in lower case and without units or punctuation."""
    line = _BRACKETS.sub("", UNIT_WORD.sub("", line.lower().translate(_LETTERS)))
    if delimiter is not None:
        return [plain_name(name) for name in line.split(delimiter)]
    line = re.sub(r"\b(euler|phi) ([12]|3)\b", r"\1\2", line)
    return [name for name in map(plain_name, re.split(r"[\s,;|]", line)) if name]


def find_headings(text: str, is_heading: Callable[[list[str]], bool]) -> list[Heading]:
    """The lines above the first row whose names `is_heading` accepts, the nearest first.

    A line appears once for each delimiter with which it is accepted.
    """
    headings: list[Heading] = []
    for number, line in enumerate(text[:_HEAD].split("\n")):
        found = [
            Heading(line, number, delimiter, names)
            for delimiter in ("\t", ";", ",", "|", None)
            if is_heading(names := column_names(line, delimiter))
        ]
        if not found and sum(map(is_number, split_fields(line))) >= 3:
            break
        headings[:0] = found
    return headings


def read_named_table(text: str, headings: list[Heading]) -> NamedTable | None:
    """The table under the first of `headings` that has a name for each column, if one has."""
    failure = None
    try:
        table = read_table(text, 3)
    except InputError as error:
        failure = error
    for heading in headings:
        names = [name for name in heading.names if name]
        if failure is None and len(names) == table.values.shape[1]:
            # A row with only one or two numbers would pass for a title.
            below = text[:_HEAD].split("\n")[heading.line + 1 : table.first_line - 1]
            if heading.delimiter is None or not any(_is_row(line, heading) for line in below):
                return NamedTable(heading, "\n".join(table.titles), names, table.values)
        if (cells := _read_cells(text, heading)) is not None:
            return cells
    if failure is not None:
        raise failure
    return None


def _is_row(line: str, heading: Heading) -> bool:
    """Whether a line below the heading holds data, and not units, a count or a comment."""
    fields = split_fields(line)
    numbers = sum(map(is_number, fields))
    if heading.delimiter is None:
        return numbers >= 3
    return numbers > 0 and heading.delimiter in line and not _COMMENT_LINE.match(line)


def _read_cells(text: str, heading: Heading) -> NamedTable | None:
    """Read a table in which some cells hold words or nothing.

    Returns None unless every row has as many cells as the heading.
    """
    lines = text.split("\n")
    below = range(heading.line + 1, len(lines))
    start = next((i for i in below if _is_row(lines[i], heading)), len(lines))
    kept = [
        i
        for i in range(start, len(lines))
        if lines[i].strip(' \t,;|"') and not _COMMENT_LINE.match(lines[i])
    ]
    if not kept:
        return None
    rows = [lines[i] for i in kept]
    try:
        cells = np.loadtxt(
            rows, object, comments=None, delimiter=heading.delimiter, quotechar='"', ndmin=2
        )
    except ValueError:
        return None
    if cells.shape != (len(kept), len(heading.names)):
        return None
    names = [name or "index" for name in heading.names]
    values, words, marks = np.empty(cells.shape), {}, set()
    for index, name in enumerate(names):
        distinct, which = np.unique(np.char.strip(cells[:, index].astype(str)), return_inverse=True)
        numbers = np.array([_cell_number(cell) for cell in distinct.tolist()])
        marks |= set("".join(distinct[~np.isnan(numbers)].tolist())) & {",", "."}
        values[:, index] = numbers[which]
        if np.isnan(numbers).any():
            words[name] = distinct[which]
    if len(marks) > 1:
        return None
    return NamedTable(heading, "\n".join(lines[:start]), names, values, words, np.array(kept) + 1)


def _cell_number(cell: str) -> float:
    fields = split_fields(cell.replace(",", "."))
    return float(fields[0]) if len(fields) == 1 and is_number(fields[0]) else np.nan
