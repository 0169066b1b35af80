"""Compile the shipped kernels for a real target, which needs no GPU, and read what ptxas says of them."""

import re
from dataclasses import dataclass
from functools import cache

from cuda.bindings import nvrtc

from schelling_gpu.backends.cuda.source import OPTIONS, kernel_source

TARGETS = (75, 80, 86, 89, 90, 100, 120)


@dataclass
class Compiled:
    cubin: bytes
    ptx: str
    log: str

    def usage(self, kernel):
        report = self.log.split(f"Compiling entry function '{kernel}'")[1].split("Compiling entry function")[0]
        patterns = {
            "registers": r"Used (\d+) registers",
            "stack": r"(\d+) bytes stack frame",
            "spill_stores": r"(\d+) bytes spill stores",
            "spill_loads": r"(\d+) bytes spill loads",
        }
        static_shared = re.search(r"(\d+) bytes smem", report)
        usage = {name: int(re.search(pattern, report)[1]) for name, pattern in patterns.items()}
        return usage | {"static_shared": int(static_shared[1]) if static_shared else 0}


def compile_for(variant, target, *more_options):
    return compile_source(kernel_source(variant), target, *more_options)


@cache
def compile_source(source, target, *more_options):
    options = [*OPTIONS, *more_options, "-ftz=true", f"-arch=sm_{target}", "--ptxas-options=-v"]  # CuPy adds -ftz
    _, program = nvrtc.nvrtcCreateProgram(source.encode(), b"kernels.cu", 0, [], [])
    (status,) = nvrtc.nvrtcCompileProgram(program, len(options), [option.encode() for option in options])
    log = bytearray(nvrtc.nvrtcGetProgramLogSize(program)[1])
    nvrtc.nvrtcGetProgramLog(program, log)
    assert status == nvrtc.nvrtcResult.NVRTC_SUCCESS, log.decode()
    cubin = bytearray(nvrtc.nvrtcGetCUBINSize(program)[1])
    nvrtc.nvrtcGetCUBIN(program, cubin)
    ptx = bytearray(nvrtc.nvrtcGetPTXSize(program)[1])
    nvrtc.nvrtcGetPTX(program, ptx)
    return Compiled(bytes(cubin), ptx.decode(), log.decode())
