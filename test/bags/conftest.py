import functools
import json

import pytest

from ocorg_ros import bags
from ocorg_ros.bags import feedback_check

_recorded_setup, _setups = bags.recorded_setup, {}
_system = functools.cache(feedback_check.System)


def _setup(info, given, namespace):
    key = json.dumps([info, given.as_text(), namespace])
    if key not in _setups:
        _setups[key] = _recorded_setup(info, given, namespace)
    return _setups[key]


@pytest.fixture
def shared_setups(monkeypatch):
    """Bags with the same settings share a traced plant, which takes longer than reading one."""
    monkeypatch.setattr(bags, "recorded_setup", _setup)
    monkeypatch.setattr(feedback_check, "System", _system)
