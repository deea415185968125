import gc
import logging
import os
import shlex
import shutil
from pathlib import Path

import pytest

from ocorg_ros.process import collect_garbage_rarely, dds_environment, limit_blas_threads

_SHORT = ("bags", "config", "launching", "driver", "test")

limit_blas_threads()
collect_garbage_rarely()
os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"
if os.environ.get("ROS_DISTRO") == "humble":  # Jazzy warns about this variable
    os.environ["ROS_LOCALHOST_ONLY"] = "1"
os.environ.update(dds_environment())  # for the probes and drivers, as the nodes do
os.environ["MPLBACKEND"] = "agg"
if shutil.which("cc"):  # test_compiled_runs.py and test_native_code.py use the real flags
    os.environ.setdefault("CC", shlex.quote(str(Path(__file__).with_name("quick-cc"))))


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Under xdist, one worker runs the node tests in real time, and one the `untimed` ones.

    Each of those starts more processes than there are cores. Any other file stays on one worker,
    since its tests share designs and compiled code. The short files come last.
    """
    for item in items:
        item.add_marker(pytest.mark.xdist_group(_group(item)))
    items.sort(key=lambda item: ("ros" not in item.fixturenames, item.path.parent.name in _SHORT))


def _group(item):
    if "ros" not in item.fixturenames:
        return item.path.stem
    return "untimed" if item.get_closest_marker("untimed") else "real_time"


def pytest_runtest_setup(item):
    """A worker that is past the node tests yields to those that still play a driver."""
    if "PYTEST_XDIST_WORKER" in os.environ and "ros" not in item.fixturenames and os.nice(0) < 10:
        os.nice(10)


def pytest_collection_finish():
    gc.freeze()  # or each full collection would scan all that has been imported


@pytest.fixture(scope="session", autouse=True)
def private_cache(tmp_path_factory):
    """One cache for all workers of a test run, so that each design is made once."""
    base = tmp_path_factory.getbasetemp()
    shared = base.parent if "PYTEST_XDIST_WORKER" in os.environ else base
    os.environ.setdefault("OCORG_CACHE", str(shared / "cache"))
    os.environ["ROS_LOG_DIR"] = str(base / "ros_log")


@pytest.fixture(autouse=True)
def usual_log_level():
    """A command with --verbose must not change what later tests hear."""
    yield
    logging.getLogger("ocorg").setLevel(logging.NOTSET)


@pytest.fixture
def ocorg(capsys):
    """Runs the command in this process; returns (status, standard output, standard error)."""
    from ocorg_ros.cli.main import main

    def run(*words):
        status = main([str(word) for word in words])
        return (status, *capsys.readouterr())

    return run


@pytest.fixture
def as_new_process():
    """A function that forgets the chosen compiler and the loaded code. So does the test's end."""
    from ocorg_ros.symbolic.native import building

    def forget():
        building.working_compiler.cache_clear()
        building.warn_of_python.cache_clear()
        building._loaded.clear()

    forget()
    yield forget
    forget()
