"""How kernels are compiled and cached, and the types they share."""

import functools
import hashlib
import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeAlias, TypeVar, cast

import numba
import numpy as np
import platformdirs
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Ints: TypeAlias = NDArray[np.int64]
Records: TypeAlias = NDArray[np.void]
# One row of a structured array. Numba reads its fields as attributes, which mypy cannot follow.
Record: TypeAlias = Any

Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(function: Function) -> Function:
    """Compile a loop that Python calls. It releases the GIL, and is cached on disk."""
    compiled = numba.njit(function, nogil=True, error_model="numpy")
    shared_setting = numba.config.CACHE_DIR
    root = Path(shared_setting or platformdirs.user_cache_dir("tickwatch"))
    numba.config.CACHE_DIR = str(root / _digest(Path(inspect.getfile(function)).parent))
    try:
        compiled.enable_caching()
    except RuntimeError:
        pass  # Nowhere to write: compile on every start.
    finally:
        numba.config.CACHE_DIR = shared_setting
    return cast(Function, compiled)


def formula(function: Function) -> Function:
    """Compile a step that kernels call."""
    return cast(Function, numba.njit(function, error_model="numpy", forceinline=True))


def record(**fields: Any) -> np.dtype[np.void]:
    """A structured type with named fields. A field is a type, or a (type, length) pair."""
    return np.dtype(list(fields.items()), align=True)


@functools.cache
def _digest(folder: Path) -> str:
    # Numba notices a change to a kernel's own file, but not to the formulas that it calls.
    sources = sorted({*folder.glob("*.py"), *Path(__file__).parent.glob("*.py")})
    return hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()[:16]
