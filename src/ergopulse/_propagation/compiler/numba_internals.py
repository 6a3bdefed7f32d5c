"""Numba's private names, which any of its releases may change.

They serve speed alone. Each is looked up where it is used, inside `optional`, and the work goes on
without it.
"""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache

import numba


@contextmanager
def optional(purpose: str) -> Iterator[None]:
    """Leave a block that fails in any way, and say once what cannot be done."""
    try:
        yield
    except Exception:
        logging.getLogger("ergopulse").debug("Cannot %s.", purpose, exc_info=True)
        _say_once(purpose)


@cache
def _say_once(purpose: str) -> None:
    logging.getLogger("ergopulse").warning(
        "With Numba %s, ergopulse cannot %s. That costs time, and changes no result. "
        "A newer ergopulse or an older Numba may mend it.",
        numba.__version__,
        purpose,
    )
