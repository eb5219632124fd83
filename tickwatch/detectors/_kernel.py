"""How kernels are compiled and cached, and the types they share."""

import contextlib
import functools
import hashlib
import inspect
import os
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, TypeAlias, TypeVar, cast

import numba
import numpy as np
import platformdirs
from numba.core import event
from numba.extending import overload
from numpy.typing import NDArray

Flags: TypeAlias = NDArray[np.bool_]
Floats: TypeAlias = NDArray[np.float64]
Ints: TypeAlias = NDArray[np.int64]
Records: TypeAlias = NDArray[np.void]
# One row of a structured array. Numba reads its fields as attributes, which mypy cannot follow.
Record: TypeAlias = Any

Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(function: Function) -> Function:
    """Compile a loop that Python calls. It releases the GIL, and is cached on disk."""
    compiled = numba.njit(function, nogil=True, error_model="numpy", no_cfunc_wrapper=True)
    if root := _cache_root():
        shared_setting = numba.config.CACHE_DIR
        numba.config.CACHE_DIR = str(root / _digest(Path(inspect.getfile(function)).parent))
        try:
            compiled.enable_caching()
        finally:
            numba.config.CACHE_DIR = shared_setting
    return cast(Function, compiled)


def formula(function: Function) -> Function:
    """Compile a step that kernels call."""
    return _step(function, inline=True)


def routine(function: Function) -> Function:
    """Compile a long step that kernels call. It is not inlined, which would slow the compiler."""
    return _step(function, inline=False)


def _step(function: Function, inline: bool) -> Function:
    # Within a kernel it needs no entry point for Python, which saves much of the compile time.
    options = {"error_model": "numpy", "forceinline": inline, "no_cfunc_wrapper": True}
    alone = functools.cache(lambda: numba.njit(function, **options))

    @functools.wraps(function)
    def step(*args: Any, **kwargs: Any) -> Any:
        return alone()(*args, **kwargs)

    overload(step, jit_options=options, strict=False)(lambda *args, **kwargs: function)
    return cast(Function, step)


def on_first_compile(callback: Callable[[], object]) -> None:
    """Call `callback` once, on the compiling thread, when a kernel is not found in the cache."""
    event.register("numba:compile", _FirstCompile(callback))


class _FirstCompile(event.Listener):  # type: ignore[misc]
    def __init__(self, callback: Callable[[], object]) -> None:
        self._waiting = [callback]

    def on_start(self, started: Any) -> None:
        # Numba also compiles helpers of its own, some of them while it loads a cached kernel.
        if self._waiting and started.data["dispatcher"].py_func.__module__.startswith("tickwatch"):
            self._waiting.pop()()

    def on_end(self, ended: Any) -> None:
        pass


def record(**fields: Any) -> np.dtype[np.void]:
    """A structured type with named fields. A field is a type, or a (type, length) pair."""
    return np.dtype(list(fields.items()), align=True)


def extended(base: np.dtype[np.void], **fields: Any) -> np.dtype[np.void]:
    """A record with more fields at its end."""
    return record(**{name: base[name] for name in base.names or ()}, **fields)


@functools.cache
def _digest(folder: Path) -> str:
    # Numba notices a change to a kernel's own file, but not to the formulas that it calls.
    sources = sorted({*folder.glob("*.py"), *Path(__file__).parent.glob("*.py")})
    return hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()[:16]


@functools.cache
def _cache_root() -> Path | None:
    """The first folder that can be written to. With none, every start compiles."""
    for folder in _cache_folders():
        with contextlib.suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
            return folder
    return None


def _cache_folders() -> Iterator[Path]:
    if numba.config.CACHE_DIR:
        yield Path(numba.config.CACHE_DIR)
    yield platformdirs.user_cache_path("tickwatch")
    yield Path(__file__).parent / "__pycache__"
    with contextlib.suppress(OSError):
        temporary = Path(tempfile.gettempdir(), f"tickwatch-kernels-{os.getuid()}")
        temporary.mkdir(mode=0o700, exist_ok=True)
        # The cache is code, so in a shared folder it must be one that nobody else can write to.
        status = temporary.lstat()
        if status.st_uid == os.getuid() and not status.st_mode & 0o022:
            yield temporary
