// What the host and the kernels share.
//
// The host joins these files into one source (backends/cuda/source.py). In front it puts the constants in
// capitals, and a struct for each NumPy dtype that the kernels read:
//
//   Rules, Census (model/rules.py)     Progress (model/batch.py)     Pause, Stop (model/schedule.py)
//   Layout, Divider, Position, Carry, Frame, Batch (backends/cuda/layout.py)

#define DEVICE __device__ __forceinline__

struct alignas(8) ByColor {  // an array indexed by a variable would leave the registers
    int blue, green;
    DEVICE int operator[](int color) const {
        int if_blue = blue, if_green = green;
        return color == BLUE ? if_blue : if_green;
    }
};

DEVICE ByColor higher(ByColor first, ByColor second) {
    return {max(first.blue, second.blue), max(first.green, second.green)};
}

DEVICE bool exceeds(ByColor first, ByColor second) { return (first.blue > second.blue) | (first.green > second.green); }

struct alignas(8) Neighborhood {  // the cell itself included
    u16 blue, green;
    int score;
};

template <class T>
DEVICE T* row(T* array, i64 index, i64 row_length) {
    return array + index * row_length;
}

DEVICE const Rules& rules_of(const Batch& batch, int replica) { return batch.rules[batch.rules_index[replica]]; }

struct Place {
    int x, y;
};

DEVICE int divide(int value, const Divider& by) { return __umulhi(value, by.factor) >> by.shift; }

DEVICE Place place_of(const Layout& layout, int cell) {
    int y = divide(cell, layout.by_width);
    return {cell - y * layout.width, y};
}

// Move by `delta` around the torus. As unsigned numbers, the position that lies on the grid is the lower one.
DEVICE int wrap(int position, int delta, int size) {
    return min(u32(position + delta), u32(position + (delta < 0 ? delta + size : delta - size)));
}
