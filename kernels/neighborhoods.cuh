// Each cell's blue and green neighbors, counted from the planes. Reads beside backends/cpu/neighborhoods.py.

constexpr int WINDOW_SIDE = 2 * RADIUS + 1;
constexpr int WINDOW = WINDOW_SIDE * WINDOW_SIDE;

struct Place {
    int x, y;
};

struct Site {
    int color;        // of the cell itself
    int blue, green;  // neighbors
};

DEVICE Place place_of(const Engine& engine, int cell) {
    int y = row_of(engine.layout, cell);
    return {cell - y * engine.layout.size, y};
}

DEVICE int color_at(const Engine& engine, int cell) {
    Place place = place_of(engine, cell);
    int column = place.x + RADIUS;
    ColorWords words = engine.planes()[(place.y + RADIUS) * engine.layout.row_words + (column >> 5)];
    return (words.blue >> (column & 31) & 1) * BLUE + (words.green >> (column & 31) & 1) * GREEN;
}

// The loads are independent, so they cost about one wait.
DEVICE Site look_at(const Engine& engine, Place place) {
    constexpr u32 ROW = (1u << WINDOW_SIDE) - 1, CENTER = 1u << RADIUS;
    const ColorWords* words = engine.planes() + place.y * engine.layout.row_words + (place.x >> 5);
    Site site = {VACANT, 0, 0};
#pragma unroll(RADIUS <= 4 ? WINDOW_SIDE : 2)
    for (int row = 0; row < WINDOW_SIDE; row++, words += engine.layout.row_words) {
        ColorWords low = words[0], high = words[1];
        u32 blue = __funnelshift_r(low.blue, high.blue, place.x);
        u32 green = __funnelshift_r(low.green, high.green, place.x);
        u32 neighbors = row == RADIUS ? ROW - CENTER : ROW;
        site.blue += __popc(blue & neighbors);
        site.green += __popc(green & neighbors);
        if (row == RADIUS) site.color = blue & CENTER ? BLUE : green & CENTER ? GREEN : VACANT;
    }
    return site;
}

DEVICE Site look_at(const Engine& engine, int cell) { return look_at(engine, place_of(engine, cell)); }

DEVICE int level_at(const Engine& engine, Site site, int color) {
    int entry = color == BLUE ? site.blue * WINDOW + site.green : site.green * WINDOW + site.blue;
    return __ldg(engine.batch.levels + entry);
}

DEVICE int need_at(const Engine& engine, int cell) { return __ldg(engine.rules.need + engine.tolerance_class()[cell]); }

// The lowest level that an agent would move to. No friends is no better than no neighbors.
DEVICE int wanted_level(int level, int need) { return min(need, max(level, NO_FRIENDS) + 1); }

// Flip one of a cell's up to four copies in the planes: bit 0 of `copy` picks the repeated column, bit 1 the row.
DEVICE void flip_copy(Engine& engine, Place place, int color, int copy) {
    int size = engine.layout.size;
    int column = place.x + RADIUS + (copy & 1 ? (place.x < RADIUS ? size : -size) : 0);
    int row = place.y + RADIUS + (copy & 2 ? (place.y < RADIUS ? size : -size) : 0);
    if (min(column, row) < 0) return;  // too far from the edges to be repeated
    ColorWords& words = engine.planes()[row * engine.layout.row_words + (column >> 5)];
    atomicXor(color == BLUE ? &words.blue : &words.green, 1u << (column & 31));
}

DEVICE void fill_planes(Engine& engine, const i8* color) {
    int size = engine.layout.size, row_words = engine.layout.row_words;
    for (int row = 0; row < size + 2 * RADIUS; row++)
        for (int word = 0; word < row_words; word++) {
            int x = word * WARP + lane() - RADIUS;
            int own = x < size + RADIUS ? color[wrap(row - RADIUS, size) * size + wrap(x, size)] : VACANT;
            ColorWords words = {ballot(own == BLUE), ballot(own == GREEN)};
            if (lane() == 0) engine.planes()[row * row_words + word] = words;
        }
}
