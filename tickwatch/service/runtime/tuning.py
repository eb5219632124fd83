"""Settings of the interpreter and the allocator, for a process that is ours alone."""

import ctypes
import gc
from contextlib import suppress

_M_ARENA_MAX = -8


def tune_process() -> None:
    # A full collection walks every imported object, which takes as long as scoring a minute.
    gc.freeze()
    gc.set_threshold(50_000, 10, 10)
    # Otherwise glibc keeps each thread's largest batch in an arena of its own.
    with suppress(AttributeError, OSError):
        ctypes.CDLL(None).mallopt(_M_ARENA_MAX, 1)
