"""Setting the process up for many small batches."""

from contextlib import AbstractContextManager
from functools import cache

import numpy as np
from threadpoolctl import ThreadpoolController


@cache
def _controller() -> ThreadpoolController:
    # Freeing one large block teaches glibc to keep such blocks. Otherwise it hands each batch's
    # arrays back to the kernel, and faulting them in again takes a tenth of the time.
    np.empty(24 << 20, np.uint8)
    return ThreadpoolController()


def one_blas_thread() -> AbstractContextManager[object]:
    """Our matrices are too small to gain from more, and sums must not depend on the core count."""
    return _controller().limit(limits=1, user_api="blas")
