"""Every simulator run, kept for good. docs/formats.md describes the files.

Each writer appends to a journal of its own, so nothing depends on a network file system's
handling of shared appends. Each line carries a checksum, so a torn one is simply not there.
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
from emulator.simulate.store.records import Record
from emulator.storage.files import sync_folder, write_text

FORMAT = 1


def unique_name() -> str:
    """A name that sorts by time, and that no other process on any machine will choose."""
    return f"{time.strftime('%Y%m%dT%H%M%S', time.gmtime())}-{os.urandom(6).hex()}"


def stretches(run_ids: Collection[int]) -> list[tuple[int, int]]:
    """The first and last of each stretch of consecutive numbers, in order."""
    held = set(run_ids)
    starts, ends = (sorted(k for k in held if k + step not in held) for step in (-1, 1))
    return list(zip(starts, ends, strict=True))


def latest(records: Iterable[Record]) -> dict[str, Record]:
    """The record that counts for each key."""
    best: dict[str, Record] = {}
    for record in records:
        other = best.get(record.key)
        if other is None or (record.revision, record.finished) > (other.revision, other.finished):
            best[record.key] = record
    return best


@dataclass(frozen=True)
class RunStore:
    """The store's folder, which need not exist yet."""

    root: Path

    def check(self) -> str:
        """Refuse a store that this version cannot read. Returns its id, or nothing if it is new."""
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
            header = {"format": FORMAT, "id": unique_name()}
            write_text(self.root / "format.json", json.dumps(header), durable=True)
        return self.check()

    def simulator_store(self, fingerprint: str) -> SimulatorStore:
        """The runs of one version of the simulator."""
        return SimulatorStore(self.root / "simulators" / fingerprint)

    def simulator_stores(self) -> list[SimulatorStore]:
        """Those of every version, the most recently used last."""
        found = sorted(self.root.glob("simulators/*/simulator.json"), key=os.path.getmtime)
        return [SimulatorStore(path.parent) for path in found]


@dataclass(frozen=True)
class SimulatorStore:
    """The runs of one version of a simulator."""

    root: Path

    def label(self, identity: dict[str, str]) -> None:
        """Write down what this version is."""
        write_text(self.root / "simulator.json", json.dumps(identity, indent=1), durable=True)

    @property
    def identity(self) -> dict[str, str]:
        """What `label` wrote."""
        with contextlib.suppress(OSError, ValueError):
            return dict(json.loads((self.root / "simulator.json").read_bytes()))
        return {}

    @property
    def attempt(self) -> int:
        """How many times failed runs have been made due again."""
        return max((int(path.name) for path in self.root.glob("attempts/[0-9]*")), default=0)

    def begin_attempt(self, number: int) -> None:
        """Make failures from before this attempt due again."""
        write_text(self.root / "attempts" / str(number), "", durable=True)

    def records(
        self, keys: Collection[str] | None = None, journals: Iterable[str] | None = None
    ) -> dict[str, Record]:
        """The record that counts for each key, or for these keys; in all journals, or in these."""
        return latest(Follower(self).news(keys, journals))

    def journals_of(self, group: str, run_ids: Collection[int]) -> set[str]:
        """The journals of the jobs that were given any of these runs."""
        found = set()
        for first, last in stretches(run_ids):
            for folder in self._marks(group, first, last):
                for mark in os.listdir(folder) if folder.is_dir() else ():
                    start, end, name = mark.split("_", 2)
                    found |= {name} if int(start) <= last and first <= int(end) else set()
        return found

    def _marks(self, group: str, first: int, last: int) -> list[Path]:
        """The folders, each for a hundred runs, in which jobs mark the runs that they take on."""
        numbers = range(first // 100, last // 100 + 1)
        return [self.root / "claims" / f"{group}.jobs" / str(k) for k in numbers]

    @contextlib.contextmanager
    def journal(self, group: str = "", run_ids: Collection[int] = ()) -> Iterator[Journal]:
        """A journal that only this process writes to. `journals_of` finds it by these runs."""
        journal = Journal(self.root / "journal" / f"{unique_name()}.log")
        for first, last in stretches(run_ids):
            for folder in self._marks(group, first, last):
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
        """Wait until no other job is making these runs, as one left by a killed workflow may be.

        The locks end with the process. Where the file system has none, the job just goes on.
        """
        import fcntl

        (self.root / "claims").mkdir(parents=True, exist_ok=True)
        with (self.root / "claims" / group).open("ab") as file:
            with contextlib.suppress(OSError):
                for start, end in stretches(run_ids):
                    fcntl.lockf(file, fcntl.LOCK_EX, end - start + 1, start)
            yield


class Journal:
    """Appends records. Each is on the disk when `add` returns."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._descriptor: int | None = None

    def add(self, record: Record) -> None:
        """Store one record, or raise and leave the earlier ones whole."""
        body = f"{record.key} {json.dumps(vars(record))}".encode()
        line = b"%08x %s\n" % (zlib.crc32(body), body)
        try:
            if self._descriptor is None:
                self.path.parent.mkdir(parents=True, exist_ok=True)
                self._descriptor = os.open(self.path, os.O_WRONLY | os.O_CREAT | os.O_APPEND, 0o666)
                sync_folder(self.path.parent)
                sync_folder(self.path.parent.parent)
            while line:
                line = line[os.write(self._descriptor, line) :]
            getattr(os, "fdatasync", os.fsync)(self._descriptor)
        except OSError as error:
            self.close()
            raise cannot_store(self.path, error) from None

    def close(self) -> None:
        """Close the file."""
        if self._descriptor is not None:
            os.close(self._descriptor)
            self._descriptor = None


def cannot_store(path: Path, error: OSError) -> EmulatorError:
    """The error for a store that cannot be written to."""
    return EmulatorError(
        f"{path}: cannot store a run ({error.strerror}). Earlier runs are safe. "
        "Make room, then run the study again."
    )


class Follower:
    """Reads a shelf's journals, and on later calls only what they have gained."""

    def __init__(self, simulator_store: SimulatorStore) -> None:
        self._folder = simulator_store.root / "journal"
        self._offsets: dict[Path, int] = {}
        self.damaged: list[Path] = []

    def news(
        self, keys: Collection[str] | None = None, journals: Iterable[str] | None = None
    ) -> Iterator[Record]:
        """The whole records not yet seen. A line that fails its checksum is noted in `damaged`."""
        known = {field.name for field in fields(Record)}
        paths = (
            self._folder.glob("*.log") if journals is None else map(self._folder.joinpath, journals)
        )
        for path in sorted(paths):
            offset = self._offsets.get(path, 0)
            try:
                if path.stat().st_size == offset:
                    continue
            except FileNotFoundError:  # A job makes its journal with its first record.
                continue
            with path.open("rb") as file:
                file.seek(offset)
                for line in file:
                    whole = line[:8] == b"%08x" % zlib.crc32(body := line[9:].rstrip(b"\r\n"))
                    if not (whole or line.endswith(b"\n")):
                        break
                    offset += len(line)
                    key, _, text = body.partition(b" ")
                    if not whole:
                        self.damaged += [path] * bool(line.strip())
                    elif keys is None or key.decode() in keys:
                        yield Record(**{k: v for k, v in json.loads(text).items() if k in known})
            self._offsets[path] = offset
