"""YAML with every value left as it was typed, and with the line of every key.

YAML 1.1 would make `no` false, `010` eight and `1e-3` text. Here all scalars stay text until the
study's types say what they are.
"""

from __future__ import annotations

import contextlib
import itertools
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import yaml

from emulator.checks import limits
from emulator.checks.errors import EmulatorError
from emulator.checks.schema import Location

# The unquoted scalars that mean "no value".
_NULLS = ("", "~", "null", "Null", "NULL")
# The keys whose values are formulas or conditions.
_FORMULA_KEYS = ("minimize", "maximize", "subject_to", "constraints", "derived", "events")


@dataclass
class Document:
    """A parsed YAML document, which can place an error at the line of a key.

    Attributes
    ----------
    source
        What errors call the document: its path, or the flag whose value it is.
    content
        Nested dicts and lists, in which each scalar is text or None.
    lines
        The line, counted from 1, of each key and list item.
    """

    source: str
    content: Any = None
    lines: dict[Location, int] = field(default_factory=dict)

    @contextlib.contextmanager
    def blame(self, *where: str) -> Iterator[None]:
        """Place any `EmulatorError` that the block raises at the key that `where` leads to."""
        try:
            yield
        except EmulatorError as error:
            raise self.error(where, str(error)) from None

    def error(self, where: Location, message: str) -> EmulatorError:
        """An error about a key, at its line or at that of the nearest key above it."""
        line = self._line_of(where)
        place = f"{self.source}, line {line}" if line else self.source
        key = ".".join(map(str, where))
        return EmulatorError(": ".join(part for part in (place, key, message) if part))

    def _line_of(self, where: Location) -> int | None:
        """The line of a key, or else of the innermost key around it that the document has."""
        for length in range(len(where), 0, -1):
            if where[:length] in self.lines:
                return self.lines[where[:length]]
        return None


def parse(text: str, source: str) -> Document:
    """Parse one YAML document, within the limits on its depth and its size after aliases."""
    document = Document(source)
    try:
        events = yaml.parse(text, getattr(yaml, "CSafeLoader", yaml.SafeLoader))
        builder = _Builder(document, events)
        for event in events:
            if not isinstance(event, yaml.NodeEvent):
                continue
            content = builder.node(event, ())
            if content is None:
                continue
            if document.content is not None:
                raise builder.error(event, "a second document starts here. Remove the `---`.")
            document.content = content
    except yaml.MarkedYAMLError as error:
        raise _syntax_error(error, text, source) from None
    except yaml.YAMLError:
        raise EmulatorError(f"{source}: this is not a text file. Save it as plain text.") from None
    return document


def _syntax_error(error: yaml.MarkedYAMLError, text: str, source: str) -> EmulatorError:
    """PyYAML's error as one for the user, with its line and the likeliest fix."""
    # An unclosed bracket is noticed lines later, so the place where it opened is given.
    mark = error.context_mark if "flow" in (error.context or "") else error.problem_mark
    index = mark.line if mark else 0
    lines = [*text.split("\n"), ""]
    if "\t" in lines[index]:
        fix = "Indent with spaces, not tabs"
    else:
        fix = "Check the indentation, and put quotes around text that holds : # { or ["
    return EmulatorError(f"{source}, line {index + 1}: not valid YAML ({error.problem}). {fix}.")


def _line(event: Any) -> int:
    """The line, counted from 1, at which a parser's event starts."""
    return event.start_mark.line + 1


class _Anchor(NamedTuple):
    """An anchored value, with the size and depth that each alias of it adds to the document."""

    value: Any
    size: int
    depth: int


class _Builder:
    """Builds a document's content from the parser's events, and records each key's line.

    It counts the size and depth that the content would have with its aliases written out, so that
    a small file cannot expand without limit. Throughout, `where` is the location being built.
    """

    def __init__(self, document: Document, events: Iterator[Any]) -> None:
        self.document = document
        self.events = events
        self.anchors: dict[str, _Anchor] = {}
        self.size = 0
        # The greatest depth reached so far within the node that is being built.
        self.deepest = 0

    def error(self, event: Any, message: str) -> EmulatorError:
        """An error at an event's line."""
        return EmulatorError(f"{self.document.source}, line {_line(event)}: {message}")

    def node(self, event: Any, where: Location) -> Any:
        """The value that starts at an event. A list or mapping consumes events up to its end."""
        if isinstance(event, yaml.AliasEvent):
            return self._alias(event, where)
        size_before = self.size
        deepest_before = self.deepest
        self.deepest = 0
        # Long text counts as one more value for every 100 characters.
        self._count(event, 1 + len(getattr(event, "value", "")) // 100, len(where))
        value: Any
        if isinstance(event, yaml.ScalarEvent):
            value = _scalar(event, where)
        elif isinstance(event, yaml.SequenceStartEvent):
            value = [self._item(item, (*where, k)) for k, item in enumerate(self._until_end())]
        else:
            value = self._mapping(where)
        if getattr(event, "flow_style", False) and where and where[-1] in _FORMULA_KEYS:
            self._check_commas(event, value)
        if event.anchor:
            size = self.size - size_before
            self.anchors[event.anchor] = _Anchor(value, size, self.deepest - len(where))
        self.deepest = max(deepest_before, self.deepest)
        return value

    def _check_commas(self, event: Any, value: list[Any] | dict[str, Any]) -> None:
        """Refuse a list or a mapping in brackets that has cut a formula in two at its comma."""
        entries = itertools.chain(*value.items()) if isinstance(value, dict) else value
        texts = [entry for entry in entries if isinstance(entry, str)]
        closers = (k for k, text in enumerate(texts) if text.count(")") > text.count("("))
        last_closer = max(closers, default=0)
        for k, text in enumerate(texts):
            if text.count("(") > text.count(")") and k < last_closer:
                raise self.error(
                    event,
                    f"within [ ] or {{ }}, YAML ends '{text}' at its comma. Put quotes around the"
                    " whole formula.",
                )

    def _count(self, event: Any, size: int, depth: int) -> None:
        """Count `size` more values that reach down to `depth`, and raise past either limit."""
        self.size += size
        self.deepest = max(self.deepest, depth)
        if self.size > limits.STUDY_NODES or depth > limits.STUDY_DEPTH:
            raise self.error(
                event,
                f"with its aliases written out, the file passes the limit of {limits.STUDY_NODES:,}"
                f" values or {limits.STUDY_DEPTH} levels. Simplify it.",
            )

    def _alias(self, event: Any, where: Location) -> Any:
        """The value that an alias stands for, counted as if it were written out here."""
        if event.anchor not in self.anchors:
            raise self.error(
                event, f"*{event.anchor} is not defined above. If it is text, quote it."
            )
        anchor = self.anchors[event.anchor]
        self._count(event, anchor.size, len(where) + anchor.depth)
        return anchor.value

    def _until_end(self) -> Iterator[Any]:
        """Yield the next event each time, until the current list or mapping ends."""
        while not isinstance(event := next(self.events), yaml.CollectionEndEvent):
            yield event

    def _item(self, event: Any, where: Location) -> Any:
        """The value of a list's item, whose line is recorded."""
        self.document.lines[where] = _line(event)
        return self.node(event, where)

    def _mapping(self, where: Location) -> dict[str, Any]:
        """The mapping that has just started. Its own keys override any that `<<` merges in."""
        mapping: dict[str, Any] = {}
        for event in self._until_end():
            if not isinstance(event, yaml.ScalarEvent):
                raise self.error(
                    event, "a key must be plain text. Put quotes around text that starts with {{."
                )
            key = event.value
            location = (*where, key)
            if key in mapping:
                first = self.document.lines[location]
                raise self.error(
                    event, f"'{key}' is given twice (first on line {first}). Remove one."
                )
            self.document.lines[location] = _line(event)
            mapping[key] = self.node(next(self.events), location)
        merged = mapping.pop("<<", [])
        if not isinstance(merged, list):
            merged = [merged]
        for other in merged:
            if not isinstance(other, dict):
                raise self.document.error((*where, "<<"), "only keys with values can be merged.")
            mapping = other | mapping
        return mapping


def _scalar(event: yaml.ScalarEvent, where: Location) -> str | None:
    """A scalar's text, or None for an unquoted null. An item of `levels` is always text."""
    is_level = len(where) >= 2 and where[-2] == "levels"
    if event.value in _NULLS and not event.style and not is_level:
        return None
    return event.value
