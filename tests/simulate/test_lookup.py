import numpy as np
import pytest

from emulator.simulate.lookup import look_up
from emulator.simulate.settings import SimulatorSettings
from emulator.simulate.store.blocks import Block, add_block
from emulator.simulate.store.run_store import SimulatorStore

KEYS = np.array(["a", "b", "c"], dtype="S24")
SETTINGS = SimulatorSettings(["y"], python="m.py:f", vectorised=True)


@pytest.mark.parametrize(
    ("odd", "reason"), [(np.ones((1, 3)), "from 2 to 3 values"), (np.array([np.nan]), "not finite")]
)
def test_a_block_of_another_length_costs_only_its_own_runs(odd, reason, tmp_path):
    store = SimulatorStore(tmp_path)
    add_block(store, Block(KEYS[:2], {}, {"y": np.eye(2)}))
    add_block(store, Block(KEYS[2:], {}, {"y": odd}))
    found = look_up(KEYS, SETTINGS, store, 0)
    assert found.values[0][:2].tolist() == np.eye(2).tolist()
    assert list(found.failures) == [2]
    assert reason in found.failures[2]
    add_block(store, Block(KEYS[2:], {}, {"y": np.ones((1, 2))}, attempt=1))
    assert look_up(KEYS, SETTINGS, store, 1).worked.all()
