"""Making a study's references to names and levels agree, in Unicode form, with their declarations.

The declarations, paths and the simulator's settings stay as typed, so that no stored run's key
changes. This works on the study file's content before it is validated, so it may be malformed.
"""

from __future__ import annotations

import contextlib
import re
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import Any

from emulator.analysis.table import ANALYSES
from emulator.checks.errors import EmulatorError
from emulator.checks.spelling import distinct_words, spelt_as
from emulator.models.data.formula_spelling import formula_spelt_as
from emulator.outputs.spec import OutputSpec
from emulator.tables.joining import read_side_by_side

# The sections in which any key or text may refer to a name or a level.
_REFERRING_SECTIONS = ("constraints", "correlations", "derived", "sequential", *ANALYSES)
# The mappings elsewhere whose keys do, each by its section and key.
_KEYED_BY_NAME = (("design", "runs"), ("simulator", "read"), ("simulator", "fidelities"))
_FILE_ENDING = re.compile(r"\.[A-Za-z]\w*$")


def respelt(content: dict[str, Any], folder: Path) -> dict[str, Any]:
    """A study's content with each reference spelt as the name or level that it refers to.

    Those are the ones that the study declares, or else that the table under `data` in `folder` has.
    """
    referring = {key: content[key] for key in _REFERRING_SECTIONS if key in content}
    words = [*_texts(content.get("inputs")), *_texts(content.get("outputs"))]
    if isinstance(content.get("derived"), dict):
        words += map(str, content["derived"])
    simulator = content.get("simulator")
    if isinstance(simulator, dict):
        if not content.get("outputs") and isinstance(simulator.get("read"), dict):
            words += map(str, simulator["read"])
    elif not all(map(str.isascii, _texts(referring))):
        words += [spelt_as(word, words) for word in _table_words(content, folder)]
    known = dict.fromkeys(words)

    result = content | {key: _respelt(value, known) for key, value in referring.items()}
    for section, key in _KEYED_BY_NAME:
        keys = content.get(section)
        if isinstance(keys, dict) and isinstance(keys.get(key), dict):
            result[section] = result[section] | {key: _with_keys_respelt(keys[key], known)}
    return result


def _texts(value: Any) -> Iterator[str]:
    """Every key and every text in nested mappings and lists."""
    if isinstance(value, str):
        yield value
    elif isinstance(value, dict):
        yield from _texts([*value, *value.values()])
    elif isinstance(value, list):
        for item in value:
            yield from _texts(item)


def _table_words(content: dict[str, Any], folder: Path) -> list[str]:
    """The names and levels in a study's training table; none if that cannot be read.

    Its mistakes are reported later, when it is read in earnest.
    """
    data = content.get("data")
    train = data.get("train") if isinstance(data, dict) else None
    paths = [folder / name for name in _texts(train)]
    if not paths:
        return []
    words: list[str] = []
    with contextlib.suppress(EmulatorError):
        table = read_side_by_side(paths, list(_texts(content.get("outputs"))))
        for column in table.columns:
            words += [column.name, OutputSpec.owner_of(column.name)]
            if column.is_text:
                words += distinct_words(column.text)
    return [word for word in words if not word.isascii()]


def _with_keys_respelt(mapping: dict[Any, Any], known: Collection[str]) -> dict[Any, Any]:
    """A mapping with its keys respelt; or as it is if two would become one, to be refused later."""
    keys = [spelt_as(key, known) if isinstance(key, str) else key for key in mapping]
    if len(set(keys)) < len(keys):
        return mapping
    return dict(zip(keys, mapping.values(), strict=True))


def _respelt(value: Any, known: Collection[str]) -> Any:
    """Nested mappings and lists with every key, word and formula respelt, but no file or model."""
    if isinstance(value, list):
        return [_respelt(item, known) for item in value]
    if isinstance(value, dict):
        return {
            key: item if key == "model" else _respelt(item, known)
            for key, item in _with_keys_respelt(value, known).items()
        }
    if not isinstance(value, str) or value.isascii():
        return value
    word = spelt_as(value, known)
    if word in known:
        return word
    return value if _FILE_ENDING.search(value) else formula_spelt_as(value, known)
