// A grid, as space.cuh needs it. Reads beside backends/cpu/step/grid.py.
//
// Each bit of the colors' numbers is a plane, from which any cell's neighbors are counted in a few instructions.
// The grid has a margin of RADIUS cells, so no window wraps. A torus repeats there. Columns and rows count from
// the margin's corner: a cell's window starts at column x and row y. Outside cells look vacant.
//
// With TILED, a word holds a tile of 4 rows by 8 columns. Tiles begin at every fourth column, so two words
// hold any window of up to 5 by 5. Wider windows use plain rows of 32 columns a word.

constexpr int WINDOW_SIDE = 2 * RADIUS + 1;
constexpr int WINDOW = WINDOW_SIDE * WINDOW_SIDE;
constexpr int COPIES = TILED ? 8 : 4;  // that a cell can have in a plane

// How far the window reaches to either side, so many rows from its middle. REACHES has four bits for each.
DEVICE constexpr int reach_of_row(int rows_apart) { return u64(REACHES) >> 4 * rows_apart & 15; }

// A bit for each neighbor in one row of the window.
DEVICE constexpr u32 window_row(int row) {
    int reach = reach_of_row(row < RADIUS ? RADIUS - row : row - RADIUS);
    return (((2u << 2 * reach) - 1) << (RADIUS - reach)) - (row == RADIUS ? 1u << RADIUS : 0);
}

DEVICE constexpr u64 tiled_window(int row = 0) {
    return row < WINDOW_SIDE && TILED ? window_row(row) | tiled_window(row + 1) << 8 : 0;
}

// A bit for each of the cells that has this group's color.
DEVICE u32 bits_of_group(ColorWords words, int group) {
    int color = BLUE + group;
    u32 bits = ~0u;
#pragma unroll
    for (int plane = 0; 1 << plane <= GROUPS; plane++) {
        if (color >> plane & 1) bits &= words.of[plane];
        else if ((color | 1 << plane) <= GROUPS) bits &= ~words.of[plane];  // no higher color needs ruling out
    }
    return bits;
}

DEVICE ColorWords shifted(ColorWords low, ColorWords high, u32 shift) {
#pragma unroll
    for (int plane = 0; plane < PLANES; plane++) low.of[plane] = __funnelshift_r(low.of[plane], high.of[plane], shift);
    return low;
}

DEVICE int color_in(ColorWords words, u32 bit) {
    int color = 0;
#pragma unroll
    for (int plane = 0; 1 << plane <= GROUPS; plane++) color |= words.of[plane] & bit ? 1 << plane : 0;
    return color;
}

DEVICE Site look_at_tiles(const Engine& engine, Place place) {
    const ColorWords* words = engine.planes() + u32((place.x >> 2) * engine.layout.plane_stride + (place.y >> 2));
    ColorWords upper = words[0], lower = words[1];
    u32 shift = place.y * 8 + (place.x & 3);  // funnel shifts take it modulo 32
    u32 in_upper = __funnelshift_l(0, u32(tiled_window()), shift);
    u32 in_lower = __funnelshift_l(u32(tiled_window()), u32(tiled_window() >> 32), shift);
    constexpr u32 CENTER = TILED ? 1u << 9 * RADIUS : 0;
    ByColor neighbors = by_group([&](int group) {
        return __popc(bits_of_group(upper, group) & in_upper) + __popc(bits_of_group(lower, group) & in_lower);
    });
    return {color_in(shifted(upper, lower, shift), CENTER), neighbors, cell_at(engine.layout, place)};
}

DEVICE Site look_at_rows(const Engine& engine, Place place) {
    const ColorWords* words = engine.planes() + place.y * engine.layout.plane_stride + (place.x >> 5);
    Site site = {VACANT, for_all(0), cell_at(engine.layout, place)};
#pragma unroll(RADIUS <= 4 ? WINDOW_SIDE : 2)
    for (int row = 0; row < WINDOW_SIDE; row++, words += engine.layout.plane_stride) {
        ColorWords cells = shifted(words[0], words[1], place.x);
        site.neighbors = by_group([&](int group) {
            return site.neighbors.of[group] + __popc(bits_of_group(cells, group) & window_row(row));
        });
        if (row == RADIUS) site.color = color_in(cells, 1u << RADIUS);
    }
    return site;
}

DEVICE int apart(int first, int second, int size) {
    int straight = max(first - second, second - first);
    return TORUS ? min(straight, size - straight) : straight;
}

DEVICE int distance(const Engine& engine, Place first, Place second) {
    return apart(first.x, second.x, engine.layout.width) + apart(first.y, second.y, engine.layout.height);
}

DEVICE bool are_in_one_window(const Engine& engine, Place first, Place second) {
    int dx = apart(first.x, second.x, engine.layout.width), dy = apart(first.y, second.y, engine.layout.height);
    return dx + dy > 0 && dy <= RADIUS && dx <= reach_of_row(min(dy, RADIUS));
}

// Past an edge, this is the row or column on the edge.
DEVICE int moved(int from, int by, int size) { return TORUS ? wrap(from, by, size) : min(max(from + by, 0), size - 1); }

// The places whose view depends on `center`, and `center` itself, are among those with an index below WINDOW.
DEVICE Place place_in_window(const Engine& engine, Place center, int index) {
    int dx = index % WINDOW_SIDE - RADIUS, dy = index / WINDOW_SIDE - RADIUS;
    return {moved(center.x, dx, engine.layout.width), moved(center.y, dy, engine.layout.height)};
}

// NONE past an edge, and past half-way round a torus, so that each cell has one offset.
DEVICE int cell_beside(const Engine& engine, Place place, int dx, int dy) {
    int width = engine.layout.width, height = engine.layout.height;
    if (TORUS && (u32(width - 2 * dx) >= u32(2 * width) || u32(height - 2 * dy) >= u32(2 * height))) return NONE;
    if (!TORUS && (u32(place.x + dx) >= u32(width) || u32(place.y + dy) >= u32(height))) return NONE;
    return cell_at(engine.layout, {wrap(place.x, dx, width), wrap(place.y, dy, height)});
}

// Toggle these bits of the color in one of a cell's COPIES.
// Bit 0 of `copy` picks the margin's column, bit 1 its row, bit 2 the tile to the left.
DEVICE void toggle_copy(Engine& engine, Place place, int bits, int copy) {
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
    u32* planes = engine.planes()[word].of;
    if (GROUPS == 2 && RELOCATION == VACANCY) {  // only one bit ever changes
        atomicXor(planes + (bits - BLUE), 1u << (bit & 31));
    } else {
#pragma unroll
        for (int plane = 0; 1 << plane <= GROUPS; plane++)
            if (bits >> plane & 1) atomicXor(planes + plane, 1u << (bit & 31));
    }
}

// The same in all copies. One lane does this alone.
DEVICE void toggle(Engine& engine, Place place, int bits) {
#pragma unroll
    for (int copy = 0; copy < COPIES; copy++) toggle_copy(engine, place, bits, copy);
}
