"""Runs of the reactor with the paper's blocks, which share one compiled system."""

import functools

from loop_runs import setup_of


@functools.cache
def reactor_run(algorithm="ogd", **settings):
    setup = setup_of(
        "cstr", True, algorithm=algorithm, safe_set="variable", adapt=False, **settings
    )
    return setup, setup.simulate()
