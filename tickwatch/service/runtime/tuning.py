"""Settings of the interpreter, for a process that is ours alone."""

import ctypes
import gc
import sys


def tune_process() -> None:
    # A full collection walks every imported object, which takes as long as scoring a minute.
    gc.freeze()
    gc.set_threshold(50_000, 10, 10)
    # A thread that runs Python keeps the others waiting this long after each of their system calls.
    sys.setswitchinterval(0.001)


def release_memory() -> None:
    """Give freed memory back to the system. glibc would keep a warm-up's peak for good."""
    if sys.platform == "linux" and (trim := getattr(ctypes.CDLL(None), "malloc_trim", None)):
        trim(0)
