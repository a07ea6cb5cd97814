"""YAML with every value left as it was typed, and with the line of every key.

YAML 1.1 would make `no` false, `010` eight and `1e-3` text. Here all scalars stay text until the
study's types say what they are.
"""

from __future__ import annotations

import contextlib
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import yaml

from emulator.checks import limits
from emulator.checks.errors import EmulatorError
from emulator.checks.schema import Location

_NOTHING = ("", "~", "null", "Null", "NULL")


@dataclass
class Document:
    """A parsed file. `lines` holds the line of each key and list item."""

    source: str
    content: Any = None
    lines: dict[Location, int] = field(default_factory=dict)

    @contextlib.contextmanager
    def blame(self, *where: str) -> Iterator[None]:
        """Report any mistake that the block finds at this key."""
        try:
            yield
        except EmulatorError as error:
            raise self.error(where, str(error)) from None

    def error(self, where: Location, message: str) -> EmulatorError:
        """An error about a key, at its line or at that of the nearest key above it."""
        line = next(
            (self.lines[where[:k]] for k in range(len(where), 0, -1) if where[:k] in self.lines), 0
        )
        place = f"{self.source}, line {line}" if line else self.source
        return EmulatorError(": ".join(filter(None, [place, ".".join(map(str, where)), message])))


def parse(text: str, source: str) -> Document:
    """Parse one YAML document, within the limits on its depth and its size after aliases."""
    document = Document(source)
    try:
        events = yaml.parse(text, getattr(yaml, "CSafeLoader", yaml.SafeLoader))
        builder = _Builder(document, events)
        for event in events:
            if isinstance(event, yaml.NodeEvent):
                content = builder.node(event, ())
                if content is not None and document.content is not None:
                    raise builder.error(event, "a second document starts here. Remove the `---`.")
                document.content = document.content if content is None else content
    except yaml.MarkedYAMLError as error:
        mark = error.context_mark if "flow" in (error.context or "") else error.problem_mark
        line = mark.line if mark else 0
        shown = ([*text.split("\n"), ""])[line]
        fix = "Check the indentation, and put quotes around text that holds : # { or ["
        fix = "Indent with spaces, not tabs" if "\t" in shown else fix
        raise EmulatorError(
            f"{source}, line {line + 1}: not valid YAML ({error.problem}). {fix}."
        ) from None
    except yaml.YAMLError:
        raise EmulatorError(f"{source}: this is not a text file. Save it as plain text.") from None
    return document


def _line(event: Any) -> int:
    return event.start_mark.line + 1


class _Builder:
    def __init__(self, document: Document, events: Iterator[Any]) -> None:
        self.document = document
        self.events = events
        self.anchors: dict[str, tuple[Any, int, int]] = {}
        self.size = self.deepest = 0

    def error(self, event: Any, message: str) -> EmulatorError:
        return EmulatorError(f"{self.document.source}, line {_line(event)}: {message}")

    def _count(self, event: Any, size: int, depth: int) -> None:
        self.size, self.deepest = self.size + size, max(self.deepest, depth)
        if self.size > limits.STUDY_NODES or depth > limits.STUDY_DEPTH:
            raise self.error(
                event,
                f"with its aliases written out, the file passes the limit of {limits.STUDY_NODES:,}"
                f" values or {limits.STUDY_DEPTH} levels. Simplify it.",
            )

    def node(self, event: Any, where: Location) -> Any:
        if isinstance(event, yaml.AliasEvent):
            if event.anchor not in self.anchors:
                raise self.error(
                    event, f"*{event.anchor} is not defined above. If it is text, quote it."
                )
            value, size, depth = self.anchors[event.anchor]
            self._count(event, size, len(where) + depth)
            return value
        before = self.size
        outer = self.deepest
        self.deepest = 0
        self._count(event, 1 + len(getattr(event, "value", "")) // 100, len(where))
        if isinstance(event, yaml.ScalarEvent):
            is_level = "levels" in where[-2:-1]
            value = (
                None
                if event.value in _NOTHING and not event.style and not is_level
                else event.value
            )
        elif isinstance(event, yaml.SequenceStartEvent):
            value = [self._item(item, (*where, k)) for k, item in enumerate(self._until_end())]
        else:
            value = self._mapping(where)
        if event.anchor:
            self.anchors[event.anchor] = value, self.size - before, self.deepest - len(where)
        self.deepest = max(outer, self.deepest)
        return value

    def _until_end(self) -> Iterator[Any]:
        while not isinstance(event := next(self.events), yaml.CollectionEndEvent):
            yield event

    def _item(self, event: Any, where: Location) -> Any:
        self.document.lines[where] = _line(event)
        return self.node(event, where)

    def _mapping(self, where: Location) -> dict[str, Any]:
        own: dict[str, Any] = {}
        for event in self._until_end():
            if not isinstance(event, yaml.ScalarEvent):
                raise self.error(
                    event, "a key must be plain text. Put quotes around text that starts with {{."
                )
            at = (*where, event.value)
            if event.value in own:
                first = self.document.lines[at]
                raise self.error(
                    event, f"'{event.value}' is given twice (first on line {first}). Remove one."
                )
            self.document.lines[at] = _line(event)
            own[event.value] = self.node(next(self.events), at)
        merged = own.pop("<<", [])
        for other in merged if isinstance(merged, list) else [merged]:
            if not isinstance(other, dict):
                raise self.document.error((*where, "<<"), "only keys with values can be merged.")
            own = other | own
        return own
