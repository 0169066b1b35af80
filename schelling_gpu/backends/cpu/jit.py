"""How the engine's functions are compiled."""

import ctypes
import hashlib
import threading
from collections.abc import Callable, Hashable, Iterator, Mapping
from contextlib import contextmanager
from functools import cache, partial
from pathlib import Path
from types import FunctionType
from typing import Any, get_type_hints

import llvmlite.binding
import numba
from numba import types
from numba.core import cgutils
from numba.core.caching import FunctionCache
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Flags, compile_extra
from numba.core.errors import NumbaError
from numba.core.registry import cpu_target
from numba.extending import intrinsic

from schelling_gpu.backends.cpu.structs import Struct

# Without numba's runtime there is no reference counting, and nothing compiled may allocate.
OPTIONS = {"_nrt": False, "error_model": "numpy"}
COMPILING = threading.Lock()


class HelperLibrary(JITCodeLibrary):
    """Only to be linked into an entry point.

    Numba would optimize each helper, with all that it calls, and make machine code that nobody runs.
    Doing that once, for the entry point, takes a third of the time.
    """

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self.codegen._data_layout

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


def helper(name: str, function_for: Callable[..., Any], inline: bool) -> Any:
    """`function_for` gives the function to compile, from the types of the arguments."""

    @cache
    def compiled(argument_types: tuple[Any, ...]) -> Any:
        function, flags = function_for(*argument_types), Flags()
        flags.no_compile = flags.no_cpython_wrapper = flags.no_cfunc_wrapper = True
        flags.nrt, flags.error_model, flags.forceinline = False, "numpy", inline
        contexts = cpu_target.typing_context, cpu_target.target_context
        library = HelperLibrary(contexts[1].codegen(), function.__name__)
        return compile_extra(*contexts, function, argument_types, None, flags, {}, library)

    def typed(_: Any, *argument_types: Any) -> Any:
        result = compiled(tuple(map(types.unliteral, argument_types)))

        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            context.add_linking_libs([result.library])
            return call_helper(context, builder, result, cgutils.unpack_tuple(builder, arguments[0]), inline)

        return result.signature.return_type(types.StarArgTuple.from_types(result.signature.args)), generate

    typed.__name__ = name
    return intrinsic(typed)


def call_helper(context: Any, builder: Any, compiled: Any, values: Any, inline: bool) -> Any:
    """Numba's own call clears the places for the result and for an exception, also on paths that never make it."""
    function, signature = context.declare_function(builder.module, compiled.fndesc), compiled.signature
    with builder.goto_entry_block():
        places = [builder.alloca(parameter.type.pointee) for parameter in function.args[:2]]
    arguments = context.get_arg_packer(signature.args).as_arguments(builder, values)
    builder.call(function, [*places, *arguments], attrs=() if inline else ("noinline",))
    return context.get_returned_value(builder, signature.return_type, builder.load(places[0]))


def inlined(function: Callable[..., Any]) -> Any:
    """A helper that LLVM inlines. Like all helpers, it must not raise."""
    return helper(function.__name__, lambda *_: function, inline=True)


def called(function: Callable[..., Any]) -> Any:
    """A helper off the hot path, which as a function of its own leaves the hot path its registers."""
    return helper(function.__name__, lambda *_: function, inline=False)


def one_of(constant: str, functions: Mapping[int, Callable[..., Any]]) -> Any:
    """An inlined helper that is one of these functions, by a Constant of its first argument. No other is compiled."""
    return helper(constant, lambda struct, *_: functions[struct.constants[constant]], inline=True)


class EntryPoint:
    """A C function of one Struct, compiled for a variant on first use and cached on disk. A call releases the GIL."""

    def __init__(self, function: Any) -> None:
        self.function = function
        self.struct = next(iter(get_type_hints(function).values()))
        self.compiled: dict[str, Any] = {}  # by the name of the struct's type

    def address(self, variant: Hashable = None) -> int:
        struct = self.struct.numba_type(variant)
        with COMPILING:
            if struct.name not in self.compiled:
                # Numba would notice changes to the function's own file only, not to its helpers. And it numbers
                # the files of one name as they come, so two jobs that compile at once could get each other's code.
                renamed = FunctionType(self.function.__code__, self.function.__globals__)
                renamed.__qualname__ += "_" + hashlib.sha256(build_digest() + struct.name.encode()).hexdigest()[:12]
                with choices_kept_free_of_branches():
                    self.compiled[struct.name] = compile_cached(renamed, types.none(struct))
        return self.compiled[struct.name].address

    def bound(self, struct: Struct, row: int = 0) -> Callable[[], None]:
        """For calling again and again, while the struct lives."""
        function = ctypes.CFUNCTYPE(None, ctypes.c_void_p)(self.address(struct.variant))
        return partial(function, struct.words[row].ctypes.data)

    def __call__(self, struct: Struct, row: int = 0) -> None:
        self.bound(struct, row)()


@contextmanager
def choices_kept_free_of_branches() -> Iterator[None]:
    """On x86, LLVM turns a running maximum into a branch, which random levels make a coin toss."""
    llvmlite.binding.set_option("", "-x86-cmov-converter=false")  # an LLVM without this option ignores it
    try:
        yield
    finally:
        llvmlite.binding.set_option("", "-x86-cmov-converter=true")


def compile_cached(function: Callable[[Any], None], signature: Any) -> Any:
    try:
        try:
            return numba.cfunc(signature, cache=True, **OPTIONS)(function)
        except NumbaError:
            raise
        except Exception:  # a damaged pickle raises almost anything
            FunctionCache(function).flush()
            return numba.cfunc(signature, cache=True, **OPTIONS)(function)
    except (RuntimeError, OSError):  # no cache folder is writable, or its disk is full
        return numba.cfunc(signature, **OPTIONS)(function)


@cache
def build_digest() -> bytes:
    """Of all that the machine code depends on."""
    package = Path(__file__).parents[2]
    patterns = "limits.py", "options.py", "quantities.py", "model/*.py", "backends/cpu/*.py"
    files = sorted(file for pattern in patterns for file in package.glob(pattern))
    target = f"{numba.__version__} {cpu_target.target_context.codegen().magic_tuple()}"
    return hashlib.sha256(b"".join(file.read_bytes() for file in files) + target.encode()).digest()
