import numpy as np
import pytest

from emulator.pipeline.damage import remove_damaged
from emulator.pipeline.digests import freeze
from emulator.study.loading import load_study


@pytest.fixture
def frozen(tmp_path):
    (tmp_path / "study.yaml").write_text("simulator: {builtin: branin}")
    frozen = freeze(load_study(tmp_path / "study.yaml"))
    for name in ("models/gp.npz", "models/linear.npz", ".work/held/gp.npz"):
        path = tmp_path / "results" / name
        path.parent.mkdir(parents=True, exist_ok=True)
        np.savez(path, np.ones(1000))
    return frozen


@pytest.mark.parametrize("spoil", [lambda x: x[:500], lambda x: x[:500] + b"?" + x[501:]])
def test_a_damaged_model_alone_is_fitted_again(spoil, frozen, tmp_path):
    assert not remove_damaged(frozen)
    path = tmp_path / "results/models/gp.npz"
    path.write_bytes(spoil(path.read_bytes()))
    assert remove_damaged(frozen) == {"fit gp"}
    assert [file.name for file in path.parent.iterdir()] == ["linear.npz"]


def test_a_damaged_intermediate_file_has_every_step_looked_at_again(frozen):
    (frozen.work / "held/gp.npz").write_bytes(b"")
    assert remove_damaged(frozen) == set(frozen.stamps)
