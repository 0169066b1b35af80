"""How the engine's functions are compiled."""

import ctypes
import hashlib
import threading
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, get_type_hints

import numba
from numba import types

from schelling_gpu.backends.cpu.structs import Struct

# Without numba's runtime there is no reference counting, and nothing compiled may allocate.
OPTIONS = {"_nrt": False, "error_model": "numpy"}
HELPER_OPTIONS = {**OPTIONS, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
COMPILING = threading.Lock()


def inlined(function: Callable[..., Any]) -> Any:
    """A helper that LLVM inlines."""
    return numba.njit(forceinline=True, **HELPER_OPTIONS)(function)


def called(function: Callable[..., Any]) -> Any:
    """A helper off the hot path, which as a function of its own leaves the hot path its registers."""
    return numba.njit(**HELPER_OPTIONS)(function)


def pasted(function: Callable[..., Any]) -> Any:
    """A helper that numba inlines. Its loops are then vectorized once, not again in every caller up the chain."""
    return numba.njit(inline="always", **HELPER_OPTIONS)(function)


class EntryPoint:
    """A C function of one Struct, compiled on first use and cached on disk. A call releases the GIL."""

    def __init__(self, function: Callable[[Any], None]) -> None:
        # Numba would notice changes to the function's own file only, not to its helpers.
        function.__qualname__ += f"_{source_digest()}"
        self.function = function
        self.compiled: Any = None

    @property
    def address(self) -> int:
        with COMPILING:
            if self.compiled is None:
                struct = next(iter(get_type_hints(self.function).values()))
                signature = types.none(struct.numba_type())
                try:
                    self.compiled = numba.cfunc(signature, cache=True, **OPTIONS)(self.function)
                except (RuntimeError, OSError):  # no cache folder is writable, or its disk is full
                    self.compiled = numba.cfunc(signature, **OPTIONS)(self.function)
        return self.compiled.address

    def __call__(self, struct: Struct) -> None:
        ctypes.CFUNCTYPE(None, ctypes.c_void_p)(self.address)(struct.address)


@cache
def source_digest() -> str:
    here = Path(__file__).parent
    files = sorted([*here.glob("*.py"), *(here.parents[1] / "model").glob("*.py")])
    return hashlib.sha256(b"".join(file.read_bytes() for file in files)).hexdigest()[:12]
