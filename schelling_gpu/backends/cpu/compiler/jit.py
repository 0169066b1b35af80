"""How the engine's functions are compiled."""

import ctypes
import gc
import hashlib
import threading
from collections.abc import Callable, Hashable, Iterator, Mapping
from contextlib import contextmanager
from functools import cache, partial
from pathlib import Path
from types import FunctionType
from typing import Any, NamedTuple, get_type_hints

import llvmlite.binding
import numba
from numba import types
from numba.core import cgutils, typed_passes, untyped_passes
from numba.core.caching import FunctionCache
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import CompilerBase, Flags, compile_extra
from numba.core.compiler_lock import global_compiler_lock
from numba.core.compiler_machinery import PassManager
from numba.core.errors import NumbaError
from numba.core.registry import cpu_target
from numba.extending import intrinsic, register_jitable

from schelling_gpu.backends.cpu.compiler.structs import Struct, load_field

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


class HelperCompiler(CompilerBase):
    """Numba's pipeline, less the passes for arrays, closures and exceptions, which helpers do not have."""

    PASSES = (
        untyped_passes.TranslateByteCode,
        untyped_passes.FixupArgs,
        untyped_passes.IRProcessing,
        untyped_passes.DeadBranchPrune,
        untyped_passes.ReconstructSSA,
        typed_passes.NopythonTypeInference,
        typed_passes.PreLowerStripPhis,
        typed_passes.IRLegalization,
        typed_passes.NativeLowering,
        typed_passes.NoPythonBackend,
    )

    def define_pipelines(self) -> list[Any]:
        manager = PassManager("helper")
        for one in self.PASSES:
            manager.add_pass(one)
        manager.finalize()
        return [manager]


@cache
def compiled_helper(function: Callable[..., Any], argument_types: tuple[Any, ...], inline: bool) -> Any:
    flags = Flags()
    flags.no_compile = flags.no_cpython_wrapper = flags.no_cfunc_wrapper = True
    flags.nrt, flags.error_model, flags.forceinline = False, "numpy", inline
    contexts = cpu_target.typing_context, cpu_target.target_context
    library = HelperLibrary(contexts[1].codegen(), function.__name__)
    return compile_extra(*contexts, function, argument_types, None, flags, {}, library, HelperCompiler)


def helper(function: Callable[..., Any], inline: bool) -> Any:
    def typed(_: Any, *argument_types: Any) -> Any:
        compiled = compiled_helper(function, tuple(map(types.unliteral, argument_types)), inline)

        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            return call_helper(context, builder, compiled, cgutils.unpack_tuple(builder, arguments[0]), inline)

        return compiled.signature.return_type(types.StarArgTuple.from_types(compiled.signature.args)), generate

    typed.__name__ = function.__name__
    return intrinsic(typed)


def call_helper(context: Any, builder: Any, compiled: Any, values: Any, inline: bool) -> Any:
    """Numba's own call clears the places for the result and for an exception, also on paths that never make it."""
    context.add_linking_libs([compiled.library])
    function, signature = context.declare_function(builder.module, compiled.fndesc), compiled.signature
    with builder.goto_entry_block():
        places = [builder.alloca(parameter.type.pointee) for parameter in function.args[:2]]
    arguments = context.get_arg_packer(signature.args).as_arguments(builder, values)
    builder.call(function, [*places, *arguments], attrs=() if inline else ("noinline",))
    return context.get_returned_value(builder, signature.return_type, builder.load(places[0]))


def inlined(function: Callable[..., Any]) -> Any:
    """A helper that LLVM inlines. Like all helpers, it must not raise."""
    return helper(function, inline=True)


def called(function: Callable[..., Any]) -> Any:
    """A helper off the hot path, which as a function of its own leaves the hot path its registers."""
    return helper(function, inline=False)


def callable_when_compiled(function: Callable[..., Any]) -> None:
    """For a function of a module that must not import numba."""
    register_jitable(**OPTIONS)(function)


def one_of(constant: str, functions: Mapping[int, Callable[..., Any]]) -> Any:
    """A helper that is one of these functions, by a Constant of its first argument.

    Where that is fixed, the one function is inlined and no other is compiled. Otherwise a switch calls it.
    """

    def typed(typing_context: Any, *argument_types: Any) -> Any:
        struct, argument_types = argument_types[0], tuple(map(types.unliteral, argument_types))
        is_fixed = constant in struct.constants
        values = [struct.constants[constant]] if is_fixed else list(functions)
        cases = {value: compiled_helper(functions[value], argument_types, is_fixed) for value in values}
        returned = typing_context.unify_types(*(case.signature.return_type for case in cases.values()))

        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            arguments = cgutils.unpack_tuple(builder, arguments[0])
            blocks, end = {value: builder.append_basic_block() for value in cases}, builder.append_basic_block()
            switch = builder.switch(load_field(context, builder, struct, arguments[0], constant), blocks[values[0]])
            with builder.goto_block(end):
                result = builder.phi(context.get_value_type(returned))
            for value, case in cases.items():
                switch.add_case(int(value), blocks[value])
                builder.position_at_end(blocks[value])
                given = call_helper(context, builder, case, arguments, is_fixed)
                result.add_incoming(context.cast(builder, given, case.signature.return_type, returned), builder.block)
                builder.branch(end)
            builder.position_at_end(end)
            return result

        return returned(types.StarArgTuple.from_types(argument_types)), generate

    typed.__name__ = constant
    return intrinsic(typed)


class MachineCode(NamedTuple):
    address: int
    owner: Any  # which must live as long as the address is used


class EntryPoint:
    """A C function of one Struct, compiled for a variant on first use and cached on disk. A call releases the GIL."""

    def __init__(self, function: Any) -> None:
        self.function = function
        self.struct = next(iter(get_type_hints(function).values()))
        self.compiled: dict[str, MachineCode] = {}  # by the name of the struct's type

    def address(self, variant: Hashable = None) -> int:
        struct = self.struct.numba_type(variant)
        if struct.name not in self.compiled:  # what is there can be used while another thread compiles
            with COMPILING, compiler_settings():
                if struct.name not in self.compiled:
                    function = self.named_for(variant)
                    signature = types.none(struct)
                    self.compiled[struct.name] = load_cached(function, signature) or compile_cached(function, signature)
        return self.compiled[struct.name].address

    def named_for(self, variant: Hashable) -> Any:
        """The function under a name of this build and variant.

        Numba would notice changes to the function's own file only, not to its helpers. And it numbers the files of one
        name as they come, so two jobs that compile at once could get each other's code.
        """
        renamed = FunctionType(self.function.__code__, self.function.__globals__)
        of_variant = hashlib.sha256(self.struct.numba_type(variant).name.encode()).hexdigest()[:12]
        renamed.__qualname__ += f"_{build_digest()}_{of_variant}"
        return renamed

    def cache_file(self, variant: Hashable) -> Path | None:
        """It is there once the variant has been compiled. None if no cache folder is writable."""
        try:
            return Path(FunctionCache(self.named_for(variant))._cache_file._index_path)
        except (RuntimeError, OSError):
            return None

    def is_compiled(self, variant: Hashable) -> bool:
        if self.struct.numba_type(variant).name in self.compiled:
            return True
        return bool((file := self.cache_file(variant)) and file.exists())

    def was_ever_compiled(self, variant: Hashable) -> bool:
        """For this variant or any other."""
        file, pattern = self.cache_file(variant), f"*.{self.function.__name__}_{build_digest()}_*.nbi"
        return bool(self.compiled or (file and any(file.parent.glob(pattern))))

    def bound(self, struct: Struct, row: int = 0) -> Callable[[], None]:
        """For calling again and again, while the struct lives."""
        function = ctypes.CFUNCTYPE(None, ctypes.c_void_p)(self.address(struct.variant))
        return partial(function, struct.words[row].ctypes.data)

    def __call__(self, struct: Struct, row: int = 0) -> None:
        self.bound(struct, row)()


@contextmanager
def compiler_settings() -> Iterator[None]:
    # On x86, LLVM turns a running maximum into a branch, which random levels make a coin toss.
    llvmlite.binding.set_option("", "-x86-cmov-converter=false")  # an LLVM without this option ignores it
    collects_garbage = gc.isenabled()
    gc.disable()  # it would take a tenth of the time
    try:
        yield
    finally:
        llvmlite.binding.set_option("", "-x86-cmov-converter=true")
        if collects_garbage:
            gc.enable()


def load_cached(function: Callable[[Any], None], signature: Any) -> MachineCode | None:
    """Numba's own way first imports all that it could compile, which takes longer than a short run."""
    try:
        with global_compiler_lock:
            found = FunctionCache(function)._load_overload(signature, cpu_target.target_context)
            return MachineCode(found.library.get_pointer_to_function(found.fndesc.llvm_cfunc_wrapper_name), found)
    except Exception:  # It is not there, or damaged. Numba's own way deals with both.
        return None


def compile_cached(function: Callable[[Any], None], signature: Any) -> MachineCode:
    compiled = cached_cfunc(function, signature)
    return MachineCode(compiled.address, compiled)


def cached_cfunc(function: Callable[[Any], None], signature: Any) -> Any:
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
def build_digest() -> str:
    """Of all that the machine code depends on."""
    package = Path(__file__).parents[3]
    patterns = "limits.py", "declarations/*.py", "space/*.py", "model/*.py", "backends/cpu/**/*.py"
    files = sorted(file for pattern in patterns for file in package.glob(pattern))
    target = f"{numba.__version__} {cpu_target.target_context.codegen().magic_tuple()}"
    return hashlib.sha256(b"".join(file.read_bytes() for file in files) + target.encode()).hexdigest()[:12]
