import errno
import fcntl
import socket

import pytest

from emulator import EmulatorError
from emulator.pipeline import lock


@pytest.fixture(autouse=True)
def quick_heart(monkeypatch):
    monkeypatch.setattr(lock, "HEARTBEAT_SECONDS", 0.4)


def test_without_system_locks_a_living_holder_is_known_by_its_heartbeat(tmp_path, monkeypatch):
    def unsupported(*arguments):
        raise OSError(errno.ENOSYS, "Function not implemented")

    monkeypatch.setattr(fcntl, "flock", unsupported)
    with lock.lock_results(tmp_path), pytest.raises(EmulatorError, match="in use"):
        lock.lock_results(tmp_path).__enter__()


def test_a_dead_holder_on_another_machine_is_replaced(tmp_path):
    (tmp_path / ".lock").write_text("elsewhere 123")
    with lock.lock_results(tmp_path):
        assert (tmp_path / ".lock").read_text().startswith(socket.gethostname())
