"""Applying the study's current `read` rules and `post` to runs that are already stored."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from emulator.simulate.readers import outputs
from emulator.simulate.settings import SimulatorSettings
from emulator.simulate.store.records import Record, StoredField, Value, digest, is_field
from emulator.simulate.store.run_store import SimulatorStore

if TYPE_CHECKING:
    from emulator.outputs.fields.layout import Field

# The reason given for an output that a new rule can no longer read.
FOLDER_DELETED = "the run's folder was deleted"
# Increase this when the readers are corrected, so that what they read before is read again.
READERS_VERSION = 3


def log_tail(folder: Path) -> str:
    """The last lines that the command and its `post` printed in a run's folder."""
    names = outputs.STDOUT, outputs.STDERR, outputs.POST_STDOUT, outputs.POST_STDERR
    return outputs.tail(*(folder / name for name in names))


def rules_of(settings: SimulatorSettings) -> dict[str, outputs.ReadRule]:
    """By output name, its `read` rule, which is empty for an output that has none."""
    return {name: settings.read.get(name, {}) for name in settings.outputs}


def _rule_digests(settings: SimulatorSettings, version: int = READERS_VERSION) -> dict[str, str]:
    """By output name, its key in `Record.read`: a digest of all that decides how it is read."""
    return {
        name: digest([name, rule, settings.post_digest, version])
        for name, rule in rules_of(settings).items()
    }


def axis_signatures(record: Record, settings: SimulatorSettings) -> dict[str, str]:
    """By output name, the run's stored `axis_signature` as text, for the series that have one.

    A series whose signature differs between runs was written at different times or places.
    """
    signatures = {}
    for name, key in _rule_digests(settings).items():
        if signature := record.read.get(f"{key} axis"):
            signatures[name] = repr(signature)
    return signatures


def needs_post(
    record: Record, settings: SimulatorSettings, simulator_store: SimulatorStore
) -> bool:
    """Whether the current `post` has yet to be applied to a finished run's folder.

    Not if the record already has every value that this would give, or if the folder is gone.
    """
    if not (record.finished and record.folder) or record.post == settings.post_digest:
        return False
    has_all_values = all(key in record.read for key in _rule_digests(settings).values())
    return not has_all_values and (simulator_store.root / record.folder).is_dir()


def read_again(
    record: Record, settings: SimulatorSettings, simulator_store: SimulatorStore
) -> Record:
    """Update a run's record with the values that the current `read` rules give. Nothing is stored.

    Only rules that the record has no value for are applied to the run's folder. What an earlier
    rule read is kept, so that undoing an edit needs none of the run's files. Returns the very same
    object if nothing changes, as for a run that crashed or has no folder.
    """
    record = _without_lost_fields(record, simulator_store)
    if not (record.finished and record.folder):
        return record
    keys = _rule_digests(settings)
    folder = simulator_store.root / record.folder
    cache = dict(record.read)
    unread = {name: rule for name, rule in rules_of(settings).items() if keys[name] not in cache}
    for name, old_key in _legacy_keys(record, settings, folder, unread).items():
        for suffix in ("", " axis"):
            if old_key + suffix in cache:
                cache[keys[name] + suffix] = cache[old_key + suffix]
        del unread[name]

    if not unread or not folder.is_dir():
        gaps = {name: f"no '{name}': {FOLDER_DELETED}" for name in unread}
    elif record.post != settings.post_digest:
        gaps = dict.fromkeys(unread, "`post` has yet to run")
    elif record.post_problem:
        gaps = dict.fromkeys(unread, record.post_problem)
    else:
        result = outputs.read_outputs(folder, unread, record.placed)
        cache |= {keys[name]: _stored(x, simulator_store) for name, x in result.values.items()}
        cache |= {f"{keys[name]} axis": axis for name, axis in result.axes.items()}
        gaps = result.problems

    values = {name: cache[key] for name, key in keys.items() if key in cache}
    # Compared as text, since NaN does not equal itself.
    if repr((values, gaps, cache)) == repr((record.values, record.gaps, record.read)):
        return record
    record = replace(record, values=values, gaps=gaps, problem="", read=cache, log="")
    if record.lacks(settings.outputs):
        return replace(record, log=log_tail(folder))
    return record


def _stored(value: Value | Field, simulator_store: SimulatorStore) -> Value:
    """A value as a record holds it. A field is first written to the store."""
    if isinstance(value, float | int | list | dict):
        return value
    from emulator.simulate.store.fields import add_field

    return add_field(simulator_store, value)


def _without_lost_fields(record: Record, simulator_store: SimulatorStore) -> Record:
    """A record less any field whose files were deleted, so that it is read or made again."""
    values, read = (
        {key: value for key, value in held.items() if simulator_store.has_files_of(value)}
        for held in (record.values, record.read)
    )
    if len(values) + len(read) == len(record.values) + len(record.read):
        return record
    can_be_read = record.folder and (simulator_store.root / record.folder).is_dir()
    return replace(record, values=values, read=read, attempt=record.attempt if can_be_read else -1)


def field_keys(
    record: Record, settings: SimulatorSettings
) -> Iterator[tuple[str, str, StoredField]]:
    """Yield each field that a run gave: its name, a digest of how it was read, and its value."""
    for name, value in zip(settings.outputs, record.outputs(settings.outputs), strict=True):
        if is_field(value):
            yield name, _rule_digests(settings)[name], value


def _legacy_keys(
    record: Record, settings: SimulatorSettings, folder: Path, rules: dict[str, outputs.ReadRule]
) -> dict[str, str]:
    """By output name, the key in `Record.read` of what older readers read from a file now gone.

    Such a value cannot be read again, so it stands. Only the outputs in `rules` are looked for.
    """
    printed = [outputs.STDOUT, outputs.POST_STDOUT] if settings.post else [outputs.STDOUT]
    gone = []
    for name, rule in rules.items():
        files = [rule["file"]] if "file" in rule else printed
        if not all((folder / file).exists() for file in files):
            gone.append(name)
    if not gone:
        return {}
    by_version = [_rule_digests(settings, version) for version in range(2, READERS_VERSION)]
    if not settings.post:
        # Version 1 had no `post`, and keys of another form.
        by_version.insert(0, {name: digest([name, rules[name]]) for name in gone})
    return {name: keys[name] for keys in by_version for name in gone if keys[name] in record.read}
