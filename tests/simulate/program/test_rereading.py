import pytest

from emulator.simulate.program.rereading import read_again
from emulator.simulate.settings import SimulatorSettings
from emulator.simulate.store.records import Record, digest
from emulator.simulate.store.run_store import SimulatorStore


@pytest.mark.parametrize("post", ["", "true"])
def test_what_older_readers_read_is_corrected_or_else_stands(post, tmp_path):
    settings = SimulatorSettings(["y"], command="a", post=post)
    read = {digest(["y", {}, settings.post_digest, 2]): [1, 2, 3]}
    record = Record("k", 1, 0, 1, {}, True, read=read, folder="run", post=settings.post_digest)
    store = SimulatorStore(tmp_path)
    assert read_again(record, settings, store).values == {"y": [1, 2, 3]}
    (tmp_path / "run").mkdir()
    (tmp_path / "run/post.log").touch()
    (tmp_path / "run/stdout.log").write_text("y = 1 2 3\n4\n")
    assert read_again(record, settings, store).values == {"y": [1, 2, 3, 4]}
