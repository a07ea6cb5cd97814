"""The model file lists every field, refuses damaged or newer files, and runs no code."""

import dataclasses
import importlib
import json
import pickle
from pathlib import Path

import numpy as np
import pytest

import emulator
from emulator.models.file.format import TYPES


@pytest.fixture
def saved(tmp_path):
    emulator.fit([1, 2, 3, 4, 5], [2, 1, 4, 3, 6], kernel="gaussian").save(tmp_path / "model.npz")
    return tmp_path / "model.npz"


def rewrite(path, change):
    """Replace a model file's JSON text by `change(text)`."""
    arrays = dict(np.load(path))
    text = change(arrays["header"].tobytes().decode())
    np.savez(path, **arrays | {"header": np.frombuffer(text.encode(), np.uint8)})


@pytest.mark.parametrize("entry", TYPES, ids=lambda entry: entry.name)
def test_the_format_lists_every_field_of_its_classes(entry):
    module, name = entry.place.split(":")
    kind = getattr(importlib.import_module(f"emulator.{module}"), name)
    fields = getattr(kind, "_fields", None) or [f.name for f in dataclasses.fields(kind) if f.init]
    unsaved = {"function"} if entry.name == "formula" else set()
    assert set(entry.attributes.values()) == set(fields) - unsaved


def test_a_newer_format_asks_for_an_upgrade(saved):
    rewrite(saved, lambda text: json.dumps(json.loads(text) | {"format": 99}))
    with pytest.raises(emulator.EmulatorError, match=r"format 99.*Upgrade"):
        emulator.load(saved)


@pytest.mark.parametrize("share", [0, 0.01, 0.5, 0.99])
def test_a_truncated_file_is_called_damaged(saved, share):
    saved.write_bytes(saved.read_bytes()[: int(share * saved.stat().st_size)])
    with pytest.raises(emulator.EmulatorError, match="damaged"):
        emulator.load(saved)


def test_only_listed_types_are_built(saved):
    rewrite(saved, lambda text: text.replace('"kernel/gaussian"', '"pathlib:Path"'))
    with pytest.raises(emulator.EmulatorError, match="damaged"):
        emulator.load(saved)


def test_loading_runs_no_code(tmp_path):
    class Trap:
        def __reduce__(self):
            return Path.touch, (tmp_path / "sprung",)

    np.savez(tmp_path / "a.npz", header=np.array([Trap()]))
    (tmp_path / "b.npz").write_bytes(pickle.dumps(Trap()))
    for name in ("a.npz", "b.npz"):
        with pytest.raises(emulator.EmulatorError, match="not a saved emulator"):
            emulator.load(tmp_path / name)
    assert not (tmp_path / "sprung").exists()


def test_a_failed_save_leaves_the_old_file_and_no_other(saved, monkeypatch):
    def full_disk(file, **arrays):
        file.write(b"half")
        raise OSError(28, "No space left on device")

    model = emulator.load(saved)
    before = saved.read_bytes()
    monkeypatch.setattr(np, "savez", full_disk)
    with pytest.raises(emulator.EmulatorError, match="No space left"):
        model.save(saved)
    assert [path.read_bytes() for path in saved.parent.iterdir()] == [before]
