import importlib.util
import os

import pytest
from numba.core import caching

from emulator.numerics import compiling


def loop(folder):
    """The same function afresh, as a new process would have it."""
    path = folder / "loops.py"
    if not path.exists():
        path.write_text("def double(x):\n    return 2 * x\n")
    spec = importlib.util.spec_from_file_location("tests.test_compiling", path)
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return compiling.compiled(module.double)


def files_of(function, suffix):
    return sorted(p.path for p in os.scandir(function.stats.cache_path) if p.name.endswith(suffix))


@pytest.mark.parametrize("suffix", [".nbi", ".nbc"])
def test_an_empty_file_in_the_cache_is_compiled_again_and_mended(tmp_path, suffix):
    (first := loop(tmp_path))(1)
    os.truncate(*files_of(first, suffix), 0)
    assert loop(tmp_path)(2) == 4
    assert (again := loop(tmp_path))(3) == 6
    assert sum(again.stats.cache_hits.values()) == 1


def test_a_full_cache_is_passed_over(tmp_path, monkeypatch):
    def full(*arguments):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(caching.IndexDataCacheFile, "save", full)
    assert loop(tmp_path)(2) == 4


def test_unlike_processors_share_no_file(tmp_path, monkeypatch):
    loop(tmp_path)(1)
    monkeypatch.setattr(compiling, "_processor", lambda: "another")
    (other := loop(tmp_path))(1)
    assert len(files_of(other, ".nbi")) == 2
