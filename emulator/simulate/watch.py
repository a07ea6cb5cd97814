"""Noticing edits to a simulator's files, so that no run is stored as another version's."""

from __future__ import annotations

import os
import time
from collections import Counter
from collections.abc import Callable, Collection
from pathlib import Path
from typing import NamedTuple, TypeVar

from emulator.checks.errors import EmulatorError, listed, show_warning
from emulator.simulate.settings import SimulatorSettings, file_digest, files_at, joined_digest
from emulator.simulate.store.records import digest
from emulator.simulate.store.run_store import SimulatorStore
from emulator.storage.files import write_text

Result = TypeVar("Result")

# The shortest pause between two looks at the files while a program runs.
_POLL_SECONDS = 0.5
# A file's times may be this coarse, so one changed so lately could change again unseen.
_TIME_RESOLUTION_NS = 2 * 10**9
# A file that is rewritten in this many tries in a row is taken to be the simulator's own doing.
TRIES_TO_BLAME_SIMULATOR = 3
# Work is given up after this many tries in each of which some file was rewritten.
MOST_TRIES = 10


class _Stamp(NamedTuple):
    """What a file system tells of a file, without reading it."""

    size: int
    inode: int
    modified_ns: int
    changed_ns: int
    links_and_mode: tuple[int, int]

    @classmethod
    def of(cls, file: Path) -> _Stamp | None:
        """A file's stamp, or None if it has none."""
        try:
            stat = file.stat()
        except OSError:
            return None
        times = stat.st_mtime_ns, stat.st_ctime_ns
        return cls(stat.st_size, stat.st_ino, *times, (stat.st_nlink, stat.st_mode))

    def may_be_rewritten_as(self, later: _Stamp | None) -> bool:
        """Whether the content could have changed between this stamp and a later one.

        The time of change shows an edit whose other traces were put back, but it also moves with a
        new hard link or mode.
        """
        if later is None or later.links_and_mode == self.links_and_mode:
            return later != self
        return later[:3] != self[:3]


class SourceWatch:
    """Compares a simulator's files with the digests that the study started with.

    Call `check` before a program starts, `poll` while it runs, and `check_ended` before its result
    is used. Each raises `EmulatorError` on an edit. Files and folders are named as in the settings'
    `sources` and `post_sources`, and the last two methods take only those that the program may
    still read. An edit that was undone between two looks leaves only new times on its file. For
    that, do the whole of the work through `undisturbed`.
    """

    def __init__(
        self, settings: SimulatorSettings, study_dir: Path, simulator_store: SimulatorStore
    ) -> None:
        self._study_dir = study_dir
        self._marks = simulator_store.root / "rewritten"
        self._expected = settings.sources | settings.post_sources
        # By source, the digest of each of its files when `check` last passed.
        self._checked: dict[str, dict[Path, str]] = {}
        self._stamps: dict[Path, _Stamp | None] = {}
        self._hashed: dict[Path, tuple[_Stamp, str]] = {}
        self._rewritten: set[Path] = set()
        self._next_poll = 0.0

    @property
    def names(self) -> list[str]:
        """All the files and folders that are watched, by their paths from the study's folder."""
        return list(self._expected)

    def files_of(self, name: str) -> list[Path]:
        """The files that a source consisted of at the last `check`."""
        return list(self._checked[name])

    def undisturbed(self, work: Callable[[], Result], discard: Callable[[], None]) -> Result:
        """Do some work, and again for as long as a file that it may have read was rewritten.

        The work ends with `check_ended`, and `discard` clears up after each spoilt try. A file that
        the simulator itself rewrites is marked in the store, and its times then count no more.
        """
        streaks: Counter[Path] = Counter()
        for _ in range(MOST_TRIES):
            self._rewritten.clear()
            result = work()
            unmarked = (file for file in self._rewritten if not self._mark_of(file).exists())
            streaks = Counter({file: streaks[file] + 1 for file in unmarked})
            self._rewritten.clear()
            if all(streak >= TRIES_TO_BLAME_SIMULATOR for streak in streaks.values()):
                for file in streaks:
                    self._blame_simulator(file)
                return result
            print(f"{listed(sorted(streaks))} may have changed and changed back. Trying again.")
            discard()
        raise EmulatorError(
            f"{listed(sorted(streaks))} and the simulator's other files keep being rewritten."
            " Stop whatever does that, then run the study again."
        )

    def _mark_of(self, file: Path) -> Path:
        """The store's mark that the simulator rewrites a file."""
        return self._marks / digest(os.path.relpath(file, self._study_dir))

    def _blame_simulator(self, file: Path) -> None:
        """Mark a file as one that the simulator rewrites, and say what that means."""
        write_text(self._mark_of(file), "")
        show_warning(
            f"{file} is rewritten during every run, and ends as it was. No more runs are repeated"
            " for that, so do not edit it while the study runs."
        )

    def check(self) -> None:
        """Raise if any source is no longer what the study started with."""
        for name, expected in self._expected.items():
            path = self._study_dir / name
            files = list(files_at(path))
            self._stamps |= {file: _Stamp.of(file) for file in files}
            digests = {file: self._digest(file) for file in files}
            if joined_digest(path, digests) != expected:
                raise _edit_error(path, "no more runs were started")
            self._checked[name] = digests
        self._next_poll = time.monotonic() + _POLL_SECONDS

    def poll(self, names: Collection[str]) -> None:
        """Raise if a file of these sources differs now, so as to see an edit that is later undone.

        It may be called at any rate, and spends at most a twentieth of the time on the files.
        """
        start = time.monotonic()
        if start < self._next_poll:
            return
        self._check_known_files(names)
        self._next_poll = start + max(_POLL_SECONDS, 20 * (time.monotonic() - start))

    def check_ended(self, names: Collection[str]) -> None:
        """Raise if a file of these sources was edited, removed or added since the last `check`."""
        self._check_known_files(names)
        for name in names:
            for file in files_at(self._study_dir / name):
                # An editor leaves a hidden file beside one that it merely shows.
                if file not in self._checked[name] and not file.name.startswith("."):
                    raise _edit_error(file, "what may have read it was not stored")
            for file in self._checked[name]:
                stamp = self._stamps[file]
                if stamp is None or stamp.may_be_rewritten_as(_Stamp.of(file)):
                    self._rewritten.add(file)

    def _check_known_files(self, names: Collection[str]) -> None:
        """Raise if a file that these sources had at the last `check` is changed or gone."""
        for name in names:
            for file, expected in self._checked[name].items():
                if self._digest(file) != expected:
                    raise _edit_error(file, "what may have read it was not stored")

    def _digest(self, file: Path) -> str:
        """The digest of a file as it is now, or "" if it cannot be read.

        It is hashed again only if its stamp has changed, or is too recent to go by.
        """
        stamp = _Stamp.of(file)
        if stamp is None:
            return ""
        if file in self._hashed and self._hashed[file][0] == stamp:
            return self._hashed[file][1]
        is_settled = abs(time.time_ns() - stamp.changed_ns) > _TIME_RESOLUTION_NS
        try:
            content_digest = file_digest(file)
        except OSError:
            return ""
        if is_settled:
            self._hashed[file] = stamp, content_digest
        return content_digest


def _edit_error(path: Path, consequence: str) -> EmulatorError:
    """The error that stops a job because `path` was edited."""
    return EmulatorError(
        f"{path} changed while the study was running, so {consequence}. "
        "Undo the change to keep the runs so far, then run the study again."
    )
