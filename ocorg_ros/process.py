"""Process-wide set-up that has to happen before numpy is imported."""

from __future__ import annotations

import os

_THREAD_VARIABLES = ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS")


def limit_blas_threads() -> None:
    """The matrices are tiny, so more threads would only spin and add jitter."""
    os.environ.update(dict.fromkeys(_THREAD_VARIABLES, "1"))
