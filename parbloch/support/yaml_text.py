"""A safe reader of YAML 1.2 that records the line of every value, for error messages.

It builds only dicts, lists and scalars, directly from the parser's events. So no YAML tag can run
code, and the limits on nesting and aliases apply before anything is expanded.
"""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from parbloch.errors import InputError
from parbloch.support.text import read_text

MAX_YAML_BYTES = 2**26
MAX_DEPTH = 32
# The most values that aliases (*name) may add to a document, if every alias were expanded.
MAX_ALIASED_VALUES = 1_000_000

# Past this many characters, libyaml's parser (30 times as fast) is used where it is installed.
_LONG_TEXT = 100_000
_TAB_WIDTHS = (2, 4, 8)
_PLAIN_TAGS = {
    f"tag:yaml.org,2002:{name}" for name in ("str", "int", "float", "bool", "null", "map", "seq")
}
_WORDS = {"": None, "~": None, "null": None, "true": True, "false": False}
_INTEGER = re.compile(r"[-+]?[0-9]{1,100}")
_FLOAT = re.compile(r"[-+]?(?:\.[0-9]+|[0-9]+(?:\.[0-9]*)?)(?:[eE][-+]?[0-9]+)?")
_NO_KEY = object()

Keys = tuple[Any, ...]


class CommaList(list):
    """A bracketed list such as [0,25, 0, 0], where some commas may be decimal marks.

    The list itself is what YAML reads, here [0, 25, 0, 0]. The attribute `decimal` is the reading
    with decimal commas, here ["0,25", 0, 0].
    """

    decimal: list[Any]


@dataclass(frozen=True)
class YamlDocument:
    """The `data` of a document, as dicts, lists and scalars, and where each value was written.

    `lines` maps the keys that lead to a value, such as ("cell", "grid", 0), to its line, counted
    from 1.
    """

    data: Any
    lines: dict[Keys, int]

    def line(self, *keys: Any) -> int:
        """The line of the value at `keys`, or else of the innermost list or mapping around it."""
        while keys and keys not in self.lines:
            keys = keys[:-1]
        return self.lines.get(keys, 1)


def load_yaml(path: str | Path, max_bytes: int = MAX_YAML_BYTES) -> YamlDocument:
    """Read a file of one YAML document, or raise InputError naming the file and the line."""
    return parse_yaml(read_text(path, max_bytes), str(path))


def parse_yaml(text: str, name: str) -> YamlDocument:
    """Parse one document; `name` says in messages where the text is from."""
    # Text copied from a web page or a word processor is laid out with no-break spaces.
    text = text.replace("\u00a0", " ")
    tabbed = re.search(r"(?m)^ *\t[ \t]*[^\s#]", text)
    if not tabbed:
        return _build_document(text.replace("\t", " "), name)
    # YAML forbids indenting with tabs, because their width is unknown. We try several widths, and
    # accept the text if all those that parse give the same nesting.
    documents, errors = [], []
    for width in _TAB_WIDTHS:
        try:
            documents.append(_build_document(text.expandtabs(width), name))
        except InputError as error:
            errors.append(error)
    if not documents:
        raise errors[0]
    if any(document.lines != documents[0].lines for document in documents):
        line = text.count("\n", 0, tabbed.start()) + 1
        raise InputError(
            f"{name}, line {line}: tabs and spaces are mixed, so the nesting depends on how wide "
            "a tab is. Indent with spaces only."
        )
    return documents[0]


def _build_document(text: str, name: str) -> YamlDocument:
    builder = _Builder(text, name)
    for event in _events(text, name):
        builder.take(event)
    return YamlDocument(builder.root, builder.lines)


def _events(text: str, name: str) -> Iterator[Any]:
    """The parser's events, with a syntax error turned into an InputError that names the line."""
    try:
        yield from _start_parser(text)
    except Exception as error:  # the two parsers share no error class
        mark = getattr(error, "problem_mark", None)
        line = mark.line + 1 if mark else text.count("\n", 0, getattr(error, "position", 0)) + 1
        problem = getattr(error, "problem", None) or str(error).partition("\n")[0]
        opened = getattr(error, "context_mark", None)
        if opened and opened.line + 1 != line:
            problem += f", in what starts on line {opened.line + 1}"
        fix = (
            "Write paths with / or in single quotes."
            if "escape" in problem
            else "Check the indentation, that brackets and quotes are closed, and that a colon "
            "and a space follow each key."
        )
        raise InputError(f"{name}, line {line}: not valid YAML: {problem}. {fix}") from None


def _start_parser(text: str) -> Iterable[Any]:
    if len(text) > _LONG_TEXT:
        try:
            from yaml import CSafeLoader, parse  # type: ignore[import-untyped]

            return parse(text, Loader=CSafeLoader)
        except ImportError:
            pass
    from ruamel.yaml import YAML

    return YAML(typ="safe", pure=True).parse(text)


def _scalar(text: str) -> Any:
    """The number, boolean, None or string that unquoted text means in YAML 1.2's core schema."""
    if _FLOAT.fullmatch(text):
        return int(text) if _INTEGER.fullmatch(text) else float(text)
    word = text.lower()
    if word.lstrip("+-") in (".inf", ".nan") and len(word) <= 5:
        return float(word.replace(".", ""))
    return _WORDS.get(word, text)


@dataclass
class _OpenCollection:
    """A list or mapping whose end has not been read yet."""

    value: Any
    keys: Keys
    start: Any  # its first event
    count_before: int  # how many values the document had before this one
    key: Any = _NO_KEY  # in a mapping, the key that is waiting for its value
    merged: list[dict[Any, Any]] = field(default_factory=list)  # mappings included by <<
    depth: int = 1
    plain: bool = True  # holds nothing but unquoted scalars


class _Builder:
    """Assembles plain data from parser events."""

    def __init__(self, text: str, name: str) -> None:
        self.text, self.name = text, name
        self.root: Any = None
        self.lines: dict[Keys, int] = {}
        self.stack: list[_OpenCollection] = []
        self.anchors: dict[str, tuple[Any, int, int]] = {}  # value, its size and its depth
        self.count = self.aliased = 0
        self.previous: Any = None  # the last event
        # Set after `continues_number`: YAML gives the supposed key an empty value, which we drop.
        self.skip_empty_value = False

    def take(self, event: Any) -> None:
        kind = type(event).__name__
        tag = getattr(event, "tag", None)
        if tag is not None and str(tag) not in _PLAIN_TAGS:
            raise self.error_at(event, f"the tag {tag} is not supported. Write a plain value.")
        if kind == "ScalarEvent":
            self.take_scalar(event, quoted=bool(event.style) or str(tag).endswith(":str"))
        elif kind == "AliasEvent":
            self.take_alias(event)
        elif kind in ("MappingStartEvent", "SequenceStartEvent"):
            self.check_depth(event, 1)
            value: Any = {} if kind == "MappingStartEvent" else []
            self.stack.append(_OpenCollection(value, self.next_keys(), event, self.count))
            self.count += 1
        elif kind in ("MappingEndEvent", "SequenceEndEvent"):
            self.close_collection(event)
        self.previous = event

    def take_scalar(self, event: Any, quoted: bool) -> None:
        value = event.value if quoted else _scalar(event.value)
        self.count += 1
        if event.anchor:
            self.anchors[event.anchor] = value, 1, 0
        if self.skip_empty_value:
            self.skip_empty_value = False
            if event.value:
                raise self.error_at(event, "put a space after each comma that separates two keys.")
        elif self.continues_number(event):
            top = self.stack[-1]
            key = next(reversed(top.value))
            start = self.previous.start_mark.index
            top.value[key] = self.text[start : event.end_mark.index]
            self.skip_empty_value = True
        else:
            self.add_value(value, event, plain=not quoted)

    def continues_number(self, event: Any) -> bool:
        """Whether this scalar is the rest of a number with a decimal comma.

        In {young: 4,5 GPa}, YAML takes `5 GPa` for a second key that has no value.
        """
        if not (self.stack and self.stack[-1].start.flow_style):
            return False
        top, start = self.stack[-1], event.start_mark.index
        return bool(
            isinstance(top.value, dict)
            and top.value
            and top.key is _NO_KEY
            and re.fullmatch(r"\d,\d", self.text[start - 2 : start + 1])
            and not self.text[event.end_mark.index :][:20].lstrip().startswith(":")
        )

    def take_alias(self, event: Any) -> None:
        if event.anchor not in self.anchors:
            raise self.error_at(
                event, f"*{event.anchor} has no complete &{event.anchor} before it."
            )
        value, size, depth = self.anchors[event.anchor]
        self.count += size
        self.aliased += size
        if self.aliased > MAX_ALIASED_VALUES:
            raise self.error_at(
                event, f"aliases expand past the limit of {MAX_ALIASED_VALUES:,} values. Use fewer."
            )
        self.check_depth(event, depth)
        self.add_value(value, event, depth)

    def close_collection(self, event: Any) -> None:
        top = self.stack.pop()
        value = top.value
        for mapping in top.merged:
            value = {**mapping, **value}
        if isinstance(value, list) and top.start.flow_style and top.plain:
            inside = self.text[top.start.end_mark.index : event.start_mark.index]
            value = _read_commas(value, re.sub(r"\s#.*", "", inside).strip())
        if top.start.anchor:
            self.anchors[top.start.anchor] = value, self.count - top.count_before, top.depth
        self.add_value(value, top.start, top.depth)

    def next_keys(self) -> Keys:
        """The keys and list indices that lead from the top of the document to the next value."""
        if not self.stack:
            return ()
        top = self.stack[-1]
        return *top.keys, len(top.value) if isinstance(top.value, list) else top.key

    def add_value(self, value: Any, event: Any, depth: int = 0, plain: bool = False) -> None:
        """Put a finished value into the open list or mapping, or make it the whole document.

        `depth` is its number of levels of nesting, and `plain` says that it is an unquoted scalar.
        """
        line = event.start_mark.line + 1
        if not self.stack:
            if value is not None and self.root is not None:
                raise self.error_at(event, "a second document starts here. Keep one in a file.")
            if value is not None:
                self.root, self.lines[()] = value, line
            return
        top = self.stack[-1]
        top.depth = max(top.depth, depth + 1)
        top.plain &= plain and not event.anchor
        if isinstance(top.value, list):
            self.lines[self.next_keys()] = line
            top.value.append(value)
        elif top.key is _NO_KEY:
            if depth:
                raise self.error_at(event, "a list or a mapping stands where a key belongs.")
            top.key = value
            if value in top.value:
                first = self.lines[self.next_keys()]
                raise self.error_at(
                    event, f"the key '{value}' is repeated (first on line {first}). Keep one."
                )
            self.lines[self.next_keys()] = line
        elif top.key == "<<":
            mappings = value if isinstance(value, list) else [value]
            if not all(isinstance(mapping, dict) for mapping in mappings):
                raise self.error_at(event, "<< takes a mapping, or a list of mappings.")
            top.merged += mappings
            top.key = _NO_KEY
        else:
            top.value[top.key], top.key = value, _NO_KEY

    def check_depth(self, event: Any, depth: int) -> None:
        if len(self.stack) + depth > MAX_DEPTH:
            raise self.error_at(
                event, f"the nesting is deeper than the limit of {MAX_DEPTH} levels."
            )

    def error_at(self, event: Any, message: str) -> InputError:
        return InputError(f"{self.name}, line {event.start_mark.line + 1}: {message}")


def _read_commas(values: list[Any], inside: str) -> list[Any]:
    """The entries of a bracketed list of scalars, which may be written with decimal commas.

    `values` is what YAML read, and `inside` is the text between the brackets. The result is a
    `CommaList` if both readings of the commas are possible.
    """
    if ";" in inside and not re.search(r",\s", inside):
        return [_scalar(part.strip()) for part in inside.rstrip(";").split(";")]
    parts = re.split(r",\s+", inside.rstrip(","))
    tight = [part for part in parts if "," in part]
    # Commas are only separators if the list has no spaces, as in [64,64,64], or has decimal points.
    if not tight or "." in inside or (len(parts) == 1 and inside[-1].isdigit()):
        return values
    if not all(re.fullmatch(r"[-+]?\d+,\d[^,]*", part) for part in tight):
        return values
    both = CommaList(values)
    both.decimal = [_scalar(part) for part in parts]
    return both
