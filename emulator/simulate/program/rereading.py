"""A stored run as the study's present `read` and `post` see it."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path

from emulator.simulate.readers import outputs
from emulator.simulate.settings import Settings
from emulator.simulate.store.records import Record, digest
from emulator.simulate.store.run_store import SimulatorStore

DELETED = "the run's folder was deleted"
# Raised when the readers are corrected, so that what they read before is read again.
READERS_VERSION = 2


def log_of(folder: Path) -> str:
    """The last words of a run's command and its `post`."""
    names = outputs.STDOUT, outputs.STDERR, outputs.POST_STDOUT, outputs.POST_STDERR
    return outputs.tail(*(folder / name for name in names))


def rules_of(settings: Settings) -> dict[str, outputs.Rule]:
    """Each output's rule."""
    return {name: settings.read.get(name, {}) for name in settings.outputs}


def _keys(settings: Settings) -> dict[str, str]:
    """Under which key of `Record.read` each output's value is."""
    rules = rules_of(settings).items()
    return {name: digest([name, r, settings.post_digest, READERS_VERSION]) for name, r in rules}


def axes_of(record: Record, settings: Settings) -> dict[str, str]:
    """For outputs from a table with a rising first column, a name for that column's values."""
    keys = _keys(settings).items()
    return {name: repr(axis) for name, key in keys if (axis := record.read.get(f"{key} axis"))}


def needs_post(record: Record, settings: Settings, simulator_store: SimulatorStore) -> bool:
    """Whether `post` has yet to run in a stored run's folder."""
    if not (record.finished and record.folder) or record.post == settings.post_digest:
        return False
    known = all(key in record.read for key in _keys(settings).values())
    return not known and (simulator_store.root / record.folder).is_dir()


def read_again(record: Record, settings: Settings, simulator_store: SimulatorStore) -> Record:
    """The record with the present rules' values: the same object, if that is no different.

    What an earlier rule read is kept, so that undoing an edit needs none of the run's files.
    """
    if not (record.finished and record.folder):
        return record
    keys = _keys(settings)
    folder = simulator_store.root / record.folder
    read = dict(record.read)
    unread = {name: rule for name, rule in rules_of(settings).items() if keys[name] not in read}
    for name, rule in list(unread.items()) if not settings.post else ():
        # What the first readers read stands, where their file is gone.
        first = read.get(digest([name, rule]))
        if first is not None and not (folder / rule.get("file", outputs.STDOUT)).exists():
            read[keys[name]] = first
            del unread[name]
    if not unread or not folder.is_dir():
        gaps = {name: f"no '{name}': {DELETED}" for name in unread}
    elif record.post != settings.post_digest or record.post_problem:
        current = record.post == settings.post_digest
        gaps = dict.fromkeys(unread, record.post_problem if current else "`post` has yet to run")
    else:
        reading = outputs.read_outputs(folder, unread, record.placed)
        read |= {keys[name]: value for name, value in reading.values.items()}
        read |= {f"{keys[name]} axis": axis for name, axis in reading.axes.items()}
        gaps = reading.problems
    values = {name: read[key] for name, key in keys.items() if key in read}
    if repr((values, gaps, read)) == repr((record.values, record.gaps, record.read)):
        return record
    record = replace(record, values=values, gaps=gaps, problem="", read=read, log="")
    return replace(record, log=log_of(folder)) if record.lacks(settings.outputs) else record
