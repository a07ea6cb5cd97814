"""The run store's folders, journals and locks. docs/formats.md describes the files.

Each writer appends to a journal of its own, so nothing depends on a network file system's
handling of shared appends. Each line carries a checksum, so a torn one is ignored.
"""

from __future__ import annotations

import contextlib
import json
import os
import time
import zlib
from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass, fields
from pathlib import Path

from emulator.checks.errors import EmulatorError
from emulator.simulate.store.records import Record, Value, is_field
from emulator.storage.files import sync_folder, write_text

# A store has format 1 until its first field, so that earlier releases open it until then.
FORMAT = 2
# Part of the format: the marks that index journals are kept in a folder for each hundred runs.
_RUNS_PER_MARK_FOLDER = 100
_RECORD_FIELDS = frozenset(field.name for field in fields(Record))


def unique_name() -> str:
    """Make a file name from the UTC time and random digits, unique across processes and hosts."""
    return f"{time.strftime('%Y%m%dT%H%M%S', time.gmtime())}-{os.urandom(6).hex()}"


def consecutive_ranges(run_ids: Collection[int]) -> list[tuple[int, int]]:
    """Group integers into sorted ranges (first, last): 1, 2, 3, 7 gives (1, 3) and (7, 7)."""
    ids = set(run_ids)
    firsts = sorted(k for k in ids if k - 1 not in ids)
    lasts = sorted(k for k in ids if k + 1 not in ids)
    return list(zip(firsts, lasts, strict=True))


def latest_records(records: Iterable[Record]) -> dict[str, Record]:
    """By run key, the record with the highest revision. In a tie, a finished one is preferred."""
    best: dict[str, Record] = {}
    for record in records:
        other = best.get(record.key)
        if other is None or (record.revision, record.finished) > (other.revision, other.finished):
            best[record.key] = record
    return best


@dataclass(frozen=True)
class RunStore:
    """A study's store of runs, with a `SimulatorStore` for each version of its simulator.

    Attributes
    ----------
    root
        The store's folder, which need not exist yet.
    """

    root: Path

    def check(self) -> str:
        """Return the store's id, or "" if it is new. Raise if its header is damaged or too new."""
        path = self.root / "format.json"
        try:
            header = json.loads(path.read_bytes())
            if header["format"] <= FORMAT:
                return str(header.get("id", ""))
        except (FileNotFoundError, NotADirectoryError):
            return ""
        except (ValueError, LookupError, TypeError, OSError):
            raise EmulatorError(
                f"{path} is damaged. The runs are in other files: delete this one and run again."
            ) from None
        raise EmulatorError(
            f"{self.root} has format {header['format']}, and this version reads up to {FORMAT}. "
            "Upgrade emulator. Nothing was changed."
        )

    def create(self) -> str:
        """Make the store if it is new, and return its id."""
        if not self.check():
            header = {"format": 1, "id": unique_name()}
            write_text(self.root / "format.json", json.dumps(header), durable=True)
        return self.check()

    def allow_fields(self) -> None:
        """Raise the store's format to the first that holds fields, unless it has that already."""
        path = self.root / "format.json"
        store_id = self.create()
        if path.exists() and json.loads(path.read_bytes())["format"] < FORMAT:
            write_text(path, json.dumps({"format": FORMAT, "id": store_id}), durable=True)

    def simulator_store(self, fingerprint: str) -> SimulatorStore:
        """The part of the store for the version of the simulator with this fingerprint."""
        return SimulatorStore(self.root / "simulators" / fingerprint)

    def simulator_stores(self) -> list[SimulatorStore]:
        """The part of the store for each version of the simulator, the most recently used last."""
        labels = sorted(self.root.glob("simulators/*/simulator.json"), key=os.path.getmtime)
        return [SimulatorStore(path.parent) for path in labels]


@dataclass(frozen=True)
class SimulatorStore:
    """The part of the run store that holds the runs of one version of a simulator.

    Attributes
    ----------
    root
        Its folder, `simulators/FINGERPRINT` in the store.
    """

    root: Path

    def field_file(self, name: str) -> Path:
        """The file of a field's values, or of its layout, by the name that a record gives it."""
        return self.root / "fields" / name[:2] / f"{name}.npz"

    def has_files_of(self, value: Value) -> bool:
        """Whether a run's value is whole: it is no field, or both of its files are there."""
        keys = ("field", "layout")
        return not is_field(value) or all(self.field_file(value[key]).exists() for key in keys)

    def write_identity(self, identity: dict[str, str]) -> None:
        """Write `Settings.identity` to `simulator.json`, so later changes can be explained."""
        write_text(self.root / "simulator.json", json.dumps(identity, indent=1), durable=True)

    @property
    def identity(self) -> dict[str, str]:
        """The simulator's identity as `label` wrote it, or an empty dict if it cannot be read."""
        with contextlib.suppress(OSError, ValueError):
            return dict(json.loads((self.root / "simulator.json").read_bytes()))
        return {}

    @property
    def attempt(self) -> int:
        """The attempt number: how many times a retry of the failed runs has been asked for."""
        return max((int(path.name) for path in self.root.glob("attempts/[0-9]*")), default=0)

    def begin_attempt(self, number: int) -> None:
        """Record a new attempt number, so that blocks' failures in earlier ones are due again."""
        write_text(self.root / "attempts" / str(number), "", durable=True)

    def records(
        self, keys: Collection[str] | None = None, journals: Iterable[str] | None = None
    ) -> dict[str, Record]:
        """Read the latest record of each run from the journals, and return them by run key.

        `keys` limits this to some runs, and `journals` to the journals with those file names.
        """
        return latest_records(JournalReader(self).read_new(keys, journals))

    def journals_of(self, group: str, run_ids: Collection[int]) -> set[str]:
        """The file names of the journals of jobs that were given any of these runs of a group."""
        journals = set()
        for first, last in consecutive_ranges(run_ids):
            for folder in self._mark_folders(group, first, last):
                if not folder.is_dir():
                    continue
                for mark in os.listdir(folder):
                    start, end, name = mark.split("_", 2)
                    if int(start) <= last and first <= int(end):
                        journals.add(name)
        return journals

    def _mark_folders(self, group: str, first: int, last: int) -> list[Path]:
        """The folders that index the journals of a group's runs with ids from `first` to `last`.

        A job marks the runs that it takes on with empty files there, named `FIRST_LAST_JOURNAL`.
        """
        numbers = range(first // _RUNS_PER_MARK_FOLDER, last // _RUNS_PER_MARK_FOLDER + 1)
        return [self.root / "claims" / f"{group}.jobs" / str(k) for k in numbers]

    @contextlib.contextmanager
    def journal(self, group: str = "", run_ids: Collection[int] = ()) -> Iterator[Journal]:
        """Open a new journal that only this process writes to, and close it after the block.

        Given a group and run ids, it is first indexed under them, so that `journals_of` finds it.
        """
        journal = Journal(self.root / "journal" / f"{unique_name()}.log")
        for first, last in consecutive_ranges(run_ids):
            for folder in self._mark_folders(group, first, last):
                try:
                    folder.mkdir(parents=True, exist_ok=True)
                    (folder / f"{first}_{last}_{journal.path.name}").touch()
                except OSError as error:
                    raise cannot_store(folder, error) from None
        try:
            yield journal
        finally:
            journal.close()

    @contextlib.contextmanager
    def claim(self, group: str, run_ids: Collection[int]) -> Iterator[None]:
        """Lock some of a group's runs for the block, waiting until no other job is making them.

        Such a job may have been left by a killed workflow. Each run is one byte of the group's lock
        file. The locks end with the process. Where the file system has none, the job just goes on.
        """
        import fcntl

        (self.root / "claims").mkdir(parents=True, exist_ok=True)
        with (self.root / "claims" / group).open("ab") as file:
            with contextlib.suppress(OSError):
                for start, end in consecutive_ranges(run_ids):
                    fcntl.lockf(file, fcntl.LOCK_EX, end - start + 1, start)
            yield


class Journal:
    """An append-only file of run records, with a line `CRC32 KEY JSON` for each.

    The file is created with its first record.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        self._descriptor: int | None = None

    def add(self, record: Record) -> None:
        """Append a record and flush it to disk, or raise and leave the earlier records whole."""
        body = f"{record.key} {json.dumps(vars(record))}".encode()
        line = b"%08x %s\n" % (zlib.crc32(body), body)
        try:
            if self._descriptor is None:
                self.path.parent.mkdir(parents=True, exist_ok=True)
                self._descriptor = os.open(self.path, os.O_WRONLY | os.O_CREAT | os.O_APPEND, 0o666)
                sync_folder(self.path.parent)
                sync_folder(self.path.parent.parent)
            while line:
                written = os.write(self._descriptor, line)
                line = line[written:]
            sync = getattr(os, "fdatasync", os.fsync)  # macOS has no fdatasync.
            sync(self._descriptor)
        except OSError as error:
            self.close()
            raise cannot_store(self.path, error) from None

    def close(self) -> None:
        """Close the journal's file, if it is open."""
        if self._descriptor is not None:
            os.close(self._descriptor)
            self._descriptor = None


def cannot_store(path: Path, error: OSError) -> EmulatorError:
    """Build the user's error for a failure to write a run to `path`, as on a full disk."""
    return EmulatorError(
        f"{path}: cannot store a run ({error.strerror}). Earlier runs are safe. "
        "Make room, then run the study again."
    )


class JournalReader:
    """An incremental reader of one simulator's journals, which remembers how far it has read.

    Attributes
    ----------
    damaged
        A journal's path for each complete line read so far that failed its checksum.
    """

    def __init__(self, simulator_store: SimulatorStore) -> None:
        self._folder = simulator_store.root / "journal"
        self._offsets: dict[Path, int] = {}
        self.damaged: list[Path] = []

    def read_new(
        self, keys: Collection[str] | None = None, journals: Iterable[str] | None = None
    ) -> Iterator[Record]:
        """Yield the intact records that were appended to the journals since the last call.

        `keys` limits this to some runs, and `journals` to the journals with those file names.
        A line that fails its checksum is skipped, and noted in `damaged`.
        """
        if journals is None:
            paths = sorted(self._folder.glob("*.log"))
        else:
            paths = sorted(self._folder / name for name in journals)
        for path in paths:
            yield from self._read_new_lines(path, keys)

    def _read_new_lines(self, path: Path, keys: Collection[str] | None) -> Iterator[Record]:
        """Yield one journal's unread records, for `keys` or for all runs, and note the offset."""
        offset = self._offsets.get(path, 0)
        try:
            if path.stat().st_size == offset:
                return
        except FileNotFoundError:  # A job makes its journal with its first record.
            return
        with path.open("rb") as file:
            file.seek(offset)
            for line in file:
                checksum = line[:8]
                body = line[9:].rstrip(b"\r\n")
                is_intact = checksum == b"%08x" % zlib.crc32(body)
                if not (is_intact or line.endswith(b"\n")):
                    break  # The last line may still be being written, so it is left for next time.
                offset += len(line)
                if not is_intact:
                    if line.strip():
                        self.damaged.append(path)
                    continue
                key, _, text = body.partition(b" ")
                if keys is None or key.decode() in keys:
                    yield _parse_record(text)
        self._offsets[path] = offset


def _parse_record(text: bytes) -> Record:
    """Build a record from a journal's JSON, ignoring keys that this version does not know."""
    stored = json.loads(text)
    return Record(**{name: value for name, value in stored.items() if name in _RECORD_FIELDS})
