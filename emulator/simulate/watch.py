"""Noticing edits to a simulator's files, so that no run is stored as another version's."""

from __future__ import annotations

import time
from collections.abc import Collection
from pathlib import Path

from emulator.checks.errors import EmulatorError
from emulator.simulate.settings import SimulatorSettings, file_digest, files_at, joined_digest

# The shortest pause between two looks at the files while a program runs.
_POLL_SECONDS = 0.5


class SourceWatch:
    """Compares a simulator's files with the digests that the study started with.

    Call `check` before a program starts, `poll` while it runs, and `check_ended` before its result
    is used. Each raises `EmulatorError` on an edit. Files and folders are named as in the settings'
    `sources` and `post_sources`, and the last two methods take only those that the program may
    still read. A file is hashed again only if its size or times have changed.
    """

    def __init__(self, settings: SimulatorSettings, study_dir: Path) -> None:
        self._study_dir = study_dir
        self._expected = settings.sources | settings.post_sources
        # By source, the digest of each of its files when `check` last passed.
        self._checked: dict[str, dict[Path, str]] = {}
        self._hashed: dict[Path, tuple[tuple[int, ...], str]] = {}
        self._next_poll = 0.0

    @property
    def names(self) -> list[str]:
        """All the files and folders that are watched, by their paths from the study's folder."""
        return list(self._expected)

    def files_of(self, name: str) -> list[Path]:
        """The files that a source consisted of at the last `check`."""
        return list(self._checked[name])

    def check(self) -> None:
        """Raise if any source is no longer what the study started with."""
        for name, expected in self._expected.items():
            path = self._study_dir / name
            digests = {file: self._digest(file) for file in files_at(path)}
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

    def _check_known_files(self, names: Collection[str]) -> None:
        """Raise if a file that these sources had at the last `check` is changed or gone."""
        for name in names:
            for file, expected in self._checked[name].items():
                if self._digest(file) != expected:
                    raise _edit_error(file, "what may have read it was not stored")

    def _digest(self, file: Path) -> str:
        """The digest of a file as it is now, or "" if it cannot be read."""
        try:
            stat = file.stat()
            stamp = (stat.st_size, stat.st_mtime_ns, stat.st_ctime_ns)
            if file not in self._hashed or self._hashed[file][0] != stamp:
                self._hashed[file] = stamp, file_digest(file)
        except OSError:
            return ""
        return self._hashed[file][1]


def _edit_error(path: Path, consequence: str) -> EmulatorError:
    """The error that stops a job because `path` was edited."""
    return EmulatorError(
        f"{path} changed while the study was running, so {consequence}. "
        "Undo the change to keep the runs so far, then run the study again."
    )
