import contextlib

import pytest

from ocorg_ros.design.checks import conditions


@pytest.fixture
def few_references(monkeypatch, tmp_path):
    """A context in which designs are sampled thinly, for tests that are not about their safety.

    It has a cache of its own, so that no other test gets such a design.
    """

    @contextlib.contextmanager
    def thinly():
        with monkeypatch.context() as patch:
            patch.setattr(conditions, "effort_for", lambda _: conditions.Effort(120, 40))
            patch.setenv("OCORG_CACHE", str(tmp_path / "cache"))
            yield

    return thinly
