import inspect
import os

import pytest

logging = pytest.importorskip("rclpy.logging")

from ocorg_ros.nodes.health import WARN, Health  # noqa: E402


def test_the_first_warning_does_not_read_the_path_of_every_module(monkeypatch):
    """That takes several samples of an arm, and the feedback would find its state stale."""
    monkeypatch.setattr(inspect, "modulesbyfile", {})
    monkeypatch.setattr(inspect, "_filesbymodname", {})
    health, paths, realpath = Health(logging.get_logger("test")), [], os.path.realpath
    monkeypatch.setattr(os.path, "realpath", lambda path: paths.append(path) or realpath(path))
    health.report("cause", WARN, "Something has happened.")
    assert 0 < len(paths) < 20
