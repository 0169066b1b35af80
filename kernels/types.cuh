// What the host and the kernels share.
//
// The host joins these files into one source (backends/cuda/source.py). In front it puts the constants in
// capitals, and a struct for each NumPy dtype that the kernels read:
//
//   Rules, Census (model/rules.py)     Progress (model/batch.py)     Pause, Stop (model/schedule.py)
//   Housing (model/housing.py)     Distances (model/distances.py)
//   Layout, Divider, Position, Carry, Frame, Batch (backends/cuda/layout.py)     Sums (declarations/measures.py)
//
// It also writes two functions from the declarations: for_each_field, and evaluate, which has the measures' formulas.

// The compiler keeps to the registers that let this many blocks share an SM: see Variant.resident_blocks.
#if __CUDA_ARCH__ == 800 || (__CUDA_ARCH__ >= 900 && __CUDA_ARCH__ < 1200)
constexpr int RESIDENT_BLOCKS = BLOCKS_IN_A_DATA_CENTER;
#else
constexpr int RESIDENT_BLOCKS = BLOCKS_ELSEWHERE;
#endif

struct alignas(8) ByColor {
    int of[GROUPS];

    // An array that a variable indexes would leave the registers.
    DEVICE int operator[](int color) const {
        int chosen = of[GROUPS - 1];
#pragma unroll
        for (int group = 0; group < GROUPS - 1; group++) {
            int value = of[group];
            chosen = color == BLUE + group ? value : chosen;
        }
        return chosen;
    }
};

// Make one from a function of the *group*, which is the color less BLUE.
template <class Value>
DEVICE ByColor by_group(Value value) {
    ByColor values;
#pragma unroll
    for (int group = 0; group < GROUPS; group++) values.of[group] = value(group);
    return values;
}

DEVICE ByColor for_all(int value) {
    return by_group([&](int) { return value; });
}

DEVICE ByColor higher(ByColor first, ByColor second) {
    return by_group([&](int group) { return max(first.of[group], second.of[group]); });
}

DEVICE bool exceeds(ByColor first, ByColor second) {
    bool any = false;
#pragma unroll
    for (int group = 0; group < GROUPS; group++) any |= first.of[group] > second.of[group];
    return any;
}

DEVICE int sum_of(ByColor values) {
    int sum = 0;
#pragma unroll
    for (int group = 0; group < GROUPS; group++) sum += values.of[group];
    return sum;
}

struct Site {
    int color;  // of the cell itself
    ByColor neighbors;
    int cell;
};

struct alignas(8) Neighborhood {  // the cell itself included
    u16 agents[GROUPS];
    int score;
};

template <class T>
DEVICE T* row(T* array, i64 index, i64 row_length) {
    return array + index * row_length;
}

DEVICE const Rules& rules_of(const Batch& batch, int replica) { return batch.rules[batch.rules_index[replica]]; }

struct Place {  // a city is one row
    int x, y;
};

DEVICE int divide(int value, const Divider& by) { return __umulhi(value, by.factor) >> by.shift; }

DEVICE Place place_of(const Layout& layout, int cell) {
    int y = IS_CITY ? 0 : divide(cell, layout.by_width);
    return {cell - y * layout.width, y};
}

DEVICE int cell_at(const Layout& layout, Place place) { return place.y * layout.width + place.x; }

// Move by `delta` around the torus. As unsigned numbers, the position that lies on the grid is the lower one.
DEVICE int wrap(int position, int delta, int size) {
    return min(u32(position + delta), u32(position + (delta < 0 ? delta + size : delta - size)));
}
