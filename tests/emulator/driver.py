"""Put the emulator under real CuPy. This rests on CuPy's internals, so it gets a process of its own."""

import ctypes
import hashlib
import os
import subprocess
import sys
import tempfile
import threading
from functools import cache
from pathlib import Path

from filelock import FileLock

from schelling_gpu.backends.cuda.source import KERNELS
from tests.emulator import nvrtc, ptx

HERE = Path(__file__).parent
BUILDS = Path(tempfile.gettempdir()) / f"schelling-gpu-emulator-{os.getuid()}"
COMPILER = [
    os.environ.get("CXX", "g++"),
    "-std=c++17",
    "-fPIC",
    "-ffp-contract=off",
    "-fno-strict-aliasing",
    f"-I{HERE}",
]
CHECKS = ["-fsanitize=thread,shift,signed-integer-overflow,bounds", "-fsanitize-undefined-trap-on-error"]
LANE_ORDERS = ("forward", "reverse", "shuffled", "lockstep")


def build(source, flags):
    """Compile to a shared library, or find it built."""
    own_files = b"".join(file.read_bytes() for file in sorted([*HERE.glob("*.h"), *HERE.glob("*.cpp")]))
    library = BUILDS / (hashlib.sha256(f"{source}{flags}".encode() + own_files).hexdigest()[:24] + ".so")
    BUILDS.mkdir(exist_ok=True, mode=0o700)
    with FileLock(library.with_suffix(".lock")):
        if not library.exists():
            objects, linked = library.with_suffix(".o"), library.with_suffix(".new")
            subprocess.run([*COMPILER, *flags, "-c", "-xc++", "-", "-o", objects], input=source.encode(), check=True)
            # Linked without the sanitizer's runtime: memory.cpp stands in for it.
            subprocess.run([COMPILER[0], "-shared", "-Wl,-Bsymbolic", objects, "-o", linked, "-ldl"], check=True)
            linked.rename(library)
    return library


@cache
def emulator():
    source = "".join(f'#include "{name}.cpp"\n' for name in ("grid", "fibers", "interpreter", "memory", "driver"))
    return ctypes.CDLL(build(source, ["-O2"]), mode=ctypes.RTLD_GLOBAL)


def built_kernels(source):
    """Their addresses, by name."""
    exports = "".join(f"\nEXPORT_KERNEL({name})" for name in KERNELS)
    architecture = f"-D__CUDA_ARCH__={setting('compute_capability').value}0"
    library = ctypes.CDLL(
        build(f'#define KERNEL_SOURCE\n#include "cuda_builtins.h"\n{source}{exports}', ["-Og", architecture, *CHECKS])
    )
    return {name: ctypes.cast(library[f"emulated_{name}"], ctypes.c_void_p).value for name in KERNELS}


def compiled_ptx(source):
    return nvrtc.compile_source(source, setting("compute_capability").value).ptx


def source_for_cupy(source):
    """The emulator never reads what CuPy loads, but NVRTC must take the source. For the interpreter it just has."""
    return "" if setting("interpreting").value else source


def decoded_kernels(text):
    def counted(values, kind):
        return (kind * len(values))(*values), len(values)

    keep = emulator().keep_kernel
    keep.restype = ctypes.c_void_p
    return {
        kernel.name: keep(
            *counted(kernel.instructions, ptx.Instruction),
            *counted(kernel.initial, ctypes.c_uint64),
            *counted(kernel.parameter_bytes, ctypes.c_int),
        )
        for kernel in ptx.kernels(text)
    }


def setting(name):
    """One of the emulator's variables. Set its `value`."""
    kind = ctypes.c_int if name in ("device_count", "compute_capability", "lane_order") else ctypes.c_long
    return kind.in_dll(emulator(), name)


def counters(name, length):
    return (ctypes.c_long * length).in_dll(emulator(), name)


def install():
    """Call before CuPy is imported."""
    assert "cupy" not in sys.modules
    from cuda.bindings import cydriver, cyruntime

    set_pointer = ctypes.PYFUNCTYPE(ctypes.c_int, ctypes.py_object, ctypes.c_void_p)(
        ("PyCapsule_SetPointer", ctypes.pythonapi)
    )
    for name, capsule in (cyruntime.__pyx_capi__ | cydriver.__pyx_capi__).items():
        if hasattr(emulator(), f"fake_{name}"):
            set_pointer(capsule, ctypes.cast(getattr(emulator(), f"fake_{name}"), ctypes.c_void_p))
    os.environ["CUPY_CACHE_DIR"] = str(BUILDS / "cupy")

    import cupy

    compile_with_nvrtc, loading = cupy.cuda.compiler._compile_with_cache_cuda, threading.Lock()
    finders = []  # keeps them alive

    def compile_both(source, *arguments, **options):
        kernels = decoded_kernels(compiled_ptx(source)) if setting("interpreting").value else built_kernels(source)
        finders.append(ctypes.CFUNCTYPE(ctypes.c_void_p, ctypes.c_char_p)(lambda name: kernels.get(name.decode())))
        with loading:
            setting("find_kernel").value = ctypes.cast(finders[-1], ctypes.c_void_p).value
            return compile_with_nvrtc(source_for_cupy(source), *arguments, **options)

    cupy.cuda.compiler._compile_with_cache_cuda = compile_both
    cupy.cuda.set_allocator(None)  # a pool would hide an overrun from one array into the next
