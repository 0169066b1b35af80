"""The kernels as one string. CuPy's cache would not notice a change in an included file."""

from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy as np

from schelling_gpu import limits
from schelling_gpu.backends.cuda import layout
from schelling_gpu.declarations import fields, measures
from schelling_gpu.model import batch, distances, housing, logit, rules, schedule, streams
from schelling_gpu.model.point import NOT_PLAIN
from schelling_gpu.space.lattice import window_cells, window_rows

FILES = (
    "types.cuh",
    "warp.cuh",
    "streams.cuh",
    "engine.cuh",
    "grid.cuh",
    "city.cuh",
    "space.cuh",
    "claims.cuh",
    "housing.cuh",
    "preferences.cuh",
    "offers.cuh",
    "queue.cuh",
    "watchlist.cuh",
    "orders.cuh",
    "distances.cuh",
    "candidates.cuh",
    "noise.cuh",
    "choices.cuh",
    "trades.cuh",
    "moves.cuh",
    "together.cuh",
    "step.cuh",
    "standstill.cuh",
    "indices.cu",
    "record.cu",
    "advance.cu",
)
INDEX_KERNELS = ("neighborhood_sums", "morans_i", "c_index")
KERNELS = ("advance", *INDEX_KERNELS, "record")
OPTIONS = ("--std=c++17", "--fmad=false")  # fused multiply-adds would change the last bit of the indices

TYPEDEFS = {
    "i8": "signed char",
    "u8": "unsigned char",
    "u16": "unsigned short",
    "u32": "unsigned int",
    "i64": "long long",
    "u64": "unsigned long long",
}
SCALARS = {"i1": "i8", "u1": "u8", "i4": "int", "u4": "u32", "i8": "i64", "u8": "u64", "f8": "double"}
STRUCTS = {
    "Census": rules.CENSUS,
    "Housing": housing.HOUSING,
    "Distances": distances.DISTANCES,
    "Rules": rules.RULES,
    "Progress": batch.PROGRESS,
    "Pause": schedule.PAUSE,
    "Stop": schedule.STOP,
    "Position": layout.POSITION,
    "Carry": layout.CARRY,
    "Sums": measures.SUMS,
    "Frame": layout.FRAME,
    "Divider": layout.DIVIDER,
    "Layout": layout.LAYOUT,
}
OPERATIONS: dict[np.ufunc, str] = {
    np.add: "({} + {})",
    np.subtract: "({} - {})",
    np.multiply: "({} * {})",
    np.divide: "({} / {})",
    np.minimum: "min({}, {})",
}
C_TYPES = {np.dtype(code): name for code, name in SCALARS.items()} | {dtype: name for name, dtype in STRUCTS.items()}


def kernel_folder() -> Path:
    """Inside the package when installed from a wheel, and beside it in a checkout."""
    package = Path(__file__).parents[2]
    return package / "kernels" if (package / "kernels").is_dir() else package.parent / "kernels"


def constants(variant: layout.Variant) -> dict[str, int]:
    rows = window_rows(variant.window, variant.radius)
    copied = {
        fields: "OUTSIDE VACANT BLUE GREEN NO_ORIGIN",
        logit: "WORTH_BITS LOG_BITS NOISE_BITS LEVEL_SHIFT TABLE_BITS TIE_UNITS CEILING_BITS LOGISTICS_START",
        housing: "CLOSED SATISFYING VALUE_SHIFT",
        distances: "SPAN_BITS RING_BITS CITY_ROUNDS",
        rules: "UNREACHABLE REMEMBERED_AGENTS",
        schedule: "NONE",
        streams: "GAMMA FIRST_MULTIPLIER SECOND_MULTIPLIER PURPOSE_SLOTS "
        "ORDER_KEY_SHIFT ATTEMPT_SHIFT GAP_BITS LONG_GAP",
        layout: "WARP TOP_PER_LANE CLAIM_LINES BETWEEN_STEPS CHECKING TAKING_TURNS PREPARING",
    }
    return {
        **{
            name.upper(): int(getattr(variant, name))
            for name in ("radius", "tiers", "in_shared", "torus", "groups", "planes", "tracks")
        },
        "BLOCKS_IN_A_DATA_CENTER": variant.resident_blocks(True),
        "BLOCKS_ELSEWHERE": variant.resident_blocks(False),
        "IS_CITY": int(variant.longest_list > 0),
        "TABLE_SIDE": (variant.longest_list or window_cells(variant.radius)) + 1,
        "REACHES": sum(row.bit_count() // 2 << 4 * dy for dy, row in enumerate(rows[variant.radius :])),
        "TURN_ORDER": rules.CODES[variant.rule.order],
        "CHOICE": rules.CODES[variant.rule.choice],
        "COUNTS_ITSELF": int(variant.rule.counts_itself),
        "ONE_TABLE": int(variant.rule.has_one_table),
        "ACCEPT": rules.CODES[variant.rule.accept],
        "RELOCATION": rules.CODES[variant.rule.relocation],
        "IS_FORCED": int(variant.rule.is_forced),
        **{name.upper(): int(getattr(variant.rule, name)) for name in NOT_PLAIN},
        "MOST_GROUPS": limits.GROUPS,
        "ALL_ARE_HOPEFUL": int(variant.rule.all_are_hopeful),
        **{name.upper(): code for name, code in rules.CODES.items()},
        "TILED": int(variant.radius <= layout.MOST_TILED_RADIUS),
        "COLUMN_COUNT": len(measures.RECORDED),
        "COUNTED_GROUPS": measures.counted_groups(variant.groups),
        **{purpose.name: purpose.value for purpose in streams.Purpose},
        **{name: getattr(module, name) for module, names in copied.items() for name in names.split()},
    }


def constant(name: str, value: int) -> str:
    declared = f"int {name} = {value}" if value < 2**31 else f"u64 {name} = {value}ull"
    return f"[[maybe_unused]] constexpr {declared};"


def struct(name: str, dtype: Any) -> str:
    fields = (f"{C_TYPES[dtype[one].base]} {one}{list(dtype[one].shape) or ''};" for one in dtype.names)
    return f"struct {name} {{ {' '.join(fields)} }};\nstatic_assert(sizeof({name}) == {dtype.itemsize});"


class Term(np.lib.mixins.NDArrayOperatorsMixin):
    """Stands in for a number in a formula, and notes what is done with it as an expression in C."""

    def __init__(self, text: str) -> None:
        self.text = text

    def __array_ufunc__(self, operation: np.ufunc, method: str, *operands: Any) -> "Term":
        texts = (operand.text if isinstance(operand, Term) else repr(float(operand)) for operand in operands)
        return Term(OPERATIONS[operation].format(*texts))


def terms_of(name: str, dtype: Any) -> SimpleNamespace:
    """For the fields of a struct of this name."""
    terms: dict[str, Any] = {}
    for field in dtype.names:
        if dtype[field].shape:
            terms[field] = [Term(f"double({name}.{field}[{index}])") for index in range(dtype[field].shape[0])]
        else:
            terms[field] = Term(f"double({name}.{field})")
    return SimpleNamespace(**terms)


def formulas(groups: int) -> str:
    """Those of declarations/measures.py, as one function that fills a record."""
    sums, census = terms_of("sums", measures.SUMS), terms_of("census", rules.CENSUS)
    census.counted_groups = measures.counted_groups(groups)
    texts = (measure.formula(sums, census).text for measure in measures.RECORDED.values())
    lines = "".join(f"    values[{column}] = {text};\n" for column, text in enumerate(texts))
    return f"DEVICE void evaluate(const Sums& sums, const Census& census, double* values) {{\n{lines}}}"


def field_visitor(tracks: bool) -> str:
    """A function that visits each field: its arrays of replicas, of frames and of snapshots, and a row's bytes."""
    calls = []
    for name in fields.held_fields(tracks):
        arrays = ", ".join(f"(u8*)batch.{array}" for array in (name, layout.FRAMES[name], batch.SNAPSHOTS[name]))
        calls.append(f"    visit({arrays}, cells * sizeof(*batch.{name}));")
    heading = "template <class Visit> DEVICE void for_each_field(const Batch& batch, int cells, Visit visit) {"
    return "\n".join([heading, *calls, "}"])


def kernel_source(variant: layout.Variant) -> str:
    pointers = (f"{C_TYPES[np.dtype(element)]}* {name};" for name, element in layout.DEVICE_ARRAYS.items())
    prelude = [
        "#define DEVICE __device__ __forceinline__",
        *(f"typedef {meaning} {name};" for name, meaning in TYPEDEFS.items()),
        f"typedef {'u16' if variant.in_shared else 'int'} Cell;",
        f"typedef u{8 * layout.count_bytes(variant.longest_list)} Count;",
        *(constant(name, value) for name, value in constants(variant).items()),
        *(struct(name, dtype) for name, dtype in STRUCTS.items()),
        f"struct Batch {{ {' '.join(pointers)} }};",
        field_visitor(variant.tracks),
        formulas(variant.groups),
    ]
    files = [f'#line 1 "{name}"\n' + (kernel_folder() / name).read_text(encoding="ascii") for name in FILES]
    return "\n".join(prelude + files)
