// The colors as two planes of bits, from which any cell's neighbors are counted in a few instructions.
//
// The grid has a margin of RADIUS cells, so no window wraps. A torus repeats there. Columns and rows count from
// the margin's corner: a cell's window starts at column x and row y. Outside cells look vacant.
//
// With TILED, a word holds a tile of 4 rows by 8 columns. Tiles begin at every fourth column, so two words
// hold any window of up to 5 by 5. Wider windows use plain rows of 32 columns a word.

constexpr int WINDOW_SIDE = 2 * RADIUS + 1;
constexpr int WINDOW = WINDOW_SIDE * WINDOW_SIDE;
constexpr int COPIES = TILED ? 8 : 4;  // that a cell can have in a plane

struct Site {
    int color;        // of the cell itself
    int blue, green;  // neighbors
};

// The neighbors in one row of the window, which has REACHES four bits for each row from the middle on.
DEVICE constexpr u32 window_row(int row) {
    int reach = u64(REACHES) >> 4 * (row < RADIUS ? RADIUS - row : row - RADIUS) & 15;
    return (((2u << 2 * reach) - 1) << (RADIUS - reach)) - (row == RADIUS ? 1u << RADIUS : 0);
}

DEVICE constexpr u64 tiled_window(int row = 0) {
    return row < WINDOW_SIDE && TILED ? window_row(row) | tiled_window(row + 1) << 8 : 0;
}

DEVICE Site look_at_tiles(const Engine& engine, Place place) {
    const ColorWords* words = engine.planes() + u32((place.x >> 2) * engine.layout.plane_stride + (place.y >> 2));
    ColorWords upper = words[0], lower = words[1];
    u32 shift = place.y * 8 + (place.x & 3);  // funnel shifts take it modulo 32
    u32 in_upper = __funnelshift_l(0, u32(tiled_window()), shift);
    u32 in_lower = __funnelshift_l(u32(tiled_window()), u32(tiled_window() >> 32), shift);
    constexpr u32 CENTER = TILED ? 1u << 9 * RADIUS : 0;
    u32 blue = __funnelshift_r(upper.blue, lower.blue, shift), green = __funnelshift_r(upper.green, lower.green, shift);
    return {blue & CENTER ? BLUE : green & CENTER ? GREEN : VACANT,
            __popc(upper.blue & in_upper) + __popc(lower.blue & in_lower),
            __popc(upper.green & in_upper) + __popc(lower.green & in_lower)};
}

DEVICE Site look_at_rows(const Engine& engine, Place place) {
    const ColorWords* words = engine.planes() + place.y * engine.layout.plane_stride + (place.x >> 5);
    Site site = {VACANT, 0, 0};
#pragma unroll(RADIUS <= 4 ? WINDOW_SIDE : 2)
    for (int row = 0; row < WINDOW_SIDE; row++, words += engine.layout.plane_stride) {
        ColorWords low = words[0], high = words[1];
        u32 blue = __funnelshift_r(low.blue, high.blue, place.x);
        u32 green = __funnelshift_r(low.green, high.green, place.x);
        site.blue += __popc(blue & window_row(row));
        site.green += __popc(green & window_row(row));
        if (row == RADIUS) site.color = (blue >> RADIUS & 1) * BLUE | (green >> RADIUS & 1) * GREEN;
    }
    return site;
}

// The loads are independent, so they cost about one wait.
DEVICE Site look_at(const Engine& engine, Place place) {
    return TILED ? look_at_tiles(engine, place) : look_at_rows(engine, place);
}

DEVICE Site look_at(const Engine& engine, int cell) { return look_at(engine, place_of(engine.layout, cell)); }

// Flip one of a cell's COPIES. Bit 0 of `copy` picks the margin's column, bit 1 its row, bit 2 the tile to the left.
DEVICE void flip_copy(Engine& engine, Place place, int color, int copy) {
    const Layout& layout = engine.layout;
    if (!TORUS && copy & 3) return;
    int column = place.x + RADIUS + (copy & 1 ? (place.x < RADIUS ? layout.width : -layout.width) : 0);
    int row = place.y + RADIUS + (copy & 2 ? (place.y < RADIUS ? layout.height : -layout.height) : 0);
    int word = row * layout.plane_stride + (column >> 5), bit = column;
    if (TILED) {
        int to_left = copy & 4, first_column = (column & ~3) - to_left;
        word = (first_column >> 2) * layout.plane_stride + (row >> 2);
        bit = row * 8 | to_left | (column & 3);
        column = u32(first_column) < u32(layout.width) ? column : -1;  // no window begins in that tile
    }
    if ((column | row) < 0) return;  // too far from the edges to be repeated
    atomicXor((u32*)(engine.planes() + word) + (color - BLUE), 1u << (bit & 31));
}
