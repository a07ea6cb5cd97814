import os
import sys

import psutil
import pytest

from emulator import EmulatorError
from emulator.models.memory import require_memory


def test_memory_is_checked_without_sysconf(monkeypatch):
    total = psutil.virtual_memory().total
    monkeypatch.delattr(os, "sysconf")
    require_memory(2**24, "This", "")
    with pytest.raises(EmulatorError, match="This needs"):
        require_memory(total, "This", "")


def test_work_goes_ahead_where_the_memory_is_unknown(monkeypatch):
    monkeypatch.setattr(os, "sysconf", lambda name: -1)
    monkeypatch.setitem(sys.modules, "psutil", None)
    require_memory(2**24, "This", "")
