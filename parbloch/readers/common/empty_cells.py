"""Finding the empty cells of a table, which would shift the later columns into their place."""

import re

from parbloch.errors import InputError


def check_cells(rows: str, delimiter: str, heading: str, first_line: int, needed: int) -> None:
    """Refuse a table in which an empty cell stands where a number may belong.

    `rows` is the text of the table from line `first_line` on, without comments or quotes, and
    `heading` is the line above it. The first `needed` columns have their meaning by position.

    A column that is empty throughout is accepted if it is only a spacer. So are tabs that indent or
    align the numbers.
    """
    mark = re.escape(delimiter)
    # The layout of the row "10,,30,1" is "x,,x,x". A long table has only a few distinct layouts.
    lines = re.sub(rf"[^{mark}\n ]+", "x", rows).replace(" ", "").split("\n")
    layouts = {line: line.split(delimiter) for line in dict.fromkeys(lines) if "x" in line}
    if any(len(cell) > 1 for cells in layouts.values() for cell in cells):
        return  # blanks separate the numbers too, so this is no spreadsheet
    filled = {i for cells in layouts.values() for i, cell in enumerate(cells) if cell}
    names = [name.strip(" \"'#%") for name in heading.split(delimiter)]
    if sum(map(bool, names)) < max(len(filled), 2) and len(names) <= max(filled):
        names = []
    if delimiter == "\t" and len({len(cells) for cells in layouts.values()}) > 1:
        return  # a spreadsheet writes equally many tabs in each row
    gaps = [
        (layout, column)
        for layout, cells in layouts.items()
        for column in sorted(filled)
        if column >= len(cells) or not cells[column]
    ] or [(next(iter(layouts)), i) for i in _lost_columns(filled, names, delimiter, needed)]
    if gaps:
        layout, column = gaps[0]
        name = names[column] if column < len(names) else ""
        raise InputError(empty_cell_message(first_line + lines.index(layout), column, name))


def empty_cell_message(line: int, column: int, name: str = "") -> str:
    """The refusal of an empty cell; `column` is counted from 0."""
    return (
        f"line {line}, column {column + 1}{f' ({name[:40]})' if name else ''} is empty; "
        "fill in the cell, or copy the file again if it is truncated"
    )


def _lost_columns(filled: set[int], names: list[str], delimiter: str, needed: int) -> list[int]:
    """The columns that are empty throughout and do not look like spacers."""
    first, last = min(filled), max(filled)
    empty = [i for i in range(last) if i not in filled]
    if sum(map(bool, names)) >= len(filled):
        if delimiter == "\t" and sum(map(bool, names)) == len(filled):
            return []
        return [i for i in empty if i < len(names) and names[i]]
    if delimiter == "\t" and not any(i + 1 in filled for i in filled):
        return []
    # A table may start in a spreadsheet's second column. But if only the needed columns are left,
    # the first of them may be the one that is missing.
    if first and delimiter != "\t" and len(filled) <= needed:
        return empty
    return [i for i in empty if first < i < first + needed]
