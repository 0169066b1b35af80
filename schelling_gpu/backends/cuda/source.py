"""The kernels as one string. CuPy's cache would not notice a change in an included file."""

from pathlib import Path

from schelling_gpu import limits
from schelling_gpu.backends.cuda import layout
from schelling_gpu.model import batch, grid, levels, rules, schedule, streams
from schelling_gpu.quantities import COLUMNS

FILES = (
    "types.cuh",
    "warp.cuh",
    "streams.cuh",
    "engine.cuh",
    "neighborhoods.cuh",
    "queue.cuh",
    "watchlist.cuh",
    "dynamics.cuh",
    "indices.cu",
    "advance.cu",
)
KERNELS = ("advance", "neighborhood_sums", "morans_i", "c_index", "record")
OPTIONS = ("--std=c++17", "--fmad=false")  # fused multiply-adds would change the last bit of the indices


def kernel_folder() -> Path:
    """Inside the package when installed from a wheel, and beside it in a checkout."""
    package = Path(__file__).parents[2]
    return package / "kernels" if (package / "kernels").is_dir() else package.parent / "kernels"


def constants(variant: layout.Variant) -> dict[str, int]:
    copied = {
        grid: "VACANT BLUE GREEN",
        levels: "EMPTY NO_FRIENDS",
        rules: "UNREACHABLE",
        schedule: "NONE",
        streams: "GAMMA FIRST_MULTIPLIER SECOND_MULTIPLIER PURPOSE_SLOTS "
        "ORDER_KEY_SHIFT GAP_BITS GAP_OUTCOMES LONG_GAP",
        layout: "WARP TOP_ENTRIES MOST_TIERS NEIGHBORHOOD_BYTES",
    }
    structs = {
        "RULES": rules.RULES,
        "PROGRESS": batch.PROGRESS,
        "PAUSE": schedule.PAUSE,
        "CARRY": layout.CARRY,
        "LAYOUT": layout.LAYOUT,
        "BATCH": layout.BATCH,
    }
    return {
        "RADIUS": variant.radius,
        "TIERS": variant.tiers,
        "IN_SHARED": int(variant.in_shared),
        "MOST_CLASSES": limits.CLASSES,
        "COLUMN_COUNT": len(COLUMNS),
        **{name.upper(): column for name, column in COLUMNS.items()},
        **{purpose.name: purpose.value for purpose in streams.Purpose if purpose != streams.Purpose.PLACEMENT},
        **{name: getattr(module, name) for module, names in copied.items() for name in names.split()},
        **{f"{name}_BYTES": dtype.itemsize for name, dtype in structs.items()},
    }


def kernel_source(variant: layout.Variant) -> str:
    prelude = [
        f"constexpr int {name} = {value};" if value < 2**31 else f"constexpr unsigned long long {name} = {value}ull;"
        for name, value in constants(variant).items()
    ]
    files = [f'#line 1 "{name}"\n' + (kernel_folder() / name).read_text(encoding="ascii") for name in FILES]
    return "\n".join(prelude + files)
