"""Settings of the interpreter, for a process that is ours alone."""

import gc


def tune_process() -> None:
    # A full collection walks every imported object, which takes as long as scoring a minute.
    gc.freeze()
    gc.set_threshold(50_000, 10, 10)
