"""Keeping linear algebra on one thread."""

from contextlib import AbstractContextManager
from functools import cache

import numpy  # noqa: F401  (loads the BLAS library, so that the controller finds it)
from threadpoolctl import ThreadpoolController

_controller = cache(ThreadpoolController)


def one_blas_thread() -> AbstractContextManager[object]:
    """Our matrices are too small to gain from more, and sums must not depend on the core count."""
    return _controller().limit(limits=1, user_api="blas")
