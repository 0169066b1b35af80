// Moran's I and the C index, for all frames that ask for them. Reads beside backends/cpu/indices.py.
// The sums are integers, so their order does not matter and both backends get the same bits.
//
// Launch, for all three: blockIdx.x is the frame. Any number of blocks in y, of whole warps, share its cells.

struct Pattern {
    const Layout& layout;
    const Census& census;
    Frame& sums;
    const i8* color;
    const u8* tolerance_class;
    Neighborhood* neighborhoods;
};

DEVICE bool is_measuring(const Layout& layout, const Batch& batch) {
    int replica = blockIdx.x / layout.frames, number = blockIdx.x % layout.frames;
    return number < batch.carry[replica].frames && batch.frames[blockIdx.x].measuring;
}

DEVICE Pattern own_pattern(const Layout& layout, const Batch& batch) {
    return {layout, rules_of(batch, blockIdx.x / layout.frames).census, batch.frames[blockIdx.x],
            row(batch.frame_color, blockIdx.x, layout.cells), row(batch.frame_classes, blockIdx.x, layout.cells),
            row((Neighborhood*)batch.neighborhoods, blockIdx.x, layout.cells)};
}

template <class Visit>
DEVICE void for_own_cells(const Layout& layout, Visit visit) {
    for (int cell = blockIdx.y * blockDim.x + threadIdx.x; cell < layout.cells; cell += gridDim.y * blockDim.x)
        visit(cell);
}

// Visit the square around `cell`, its center included, for as long as `visit` returns true.
template <class Visit>
DEVICE bool all_in_square(const Layout& layout, int cell, int radius, Visit visit) {
    Place place = place_of(layout, cell);
    // Around a torus, more than half-way would find no more cells.
    int rows = min(radius, layout.height / 2), columns = min(radius, layout.width / 2);
    int up = TORUS ? rows : min(radius, place.y), down = TORUS ? rows : min(radius, layout.height - 1 - place.y);
    int left = TORUS ? columns : min(radius, place.x), right = TORUS ? columns : min(radius, layout.width - 1 - place.x);
    for (int dy = -up; dy <= down; dy++)
        for (int dx = -left, start = wrap(place.y, dy, layout.height) * layout.width; dx <= right; dx++)
            if (!visit(start + wrap(place.x, dx, layout.width))) return false;
    return true;
}

DEVICE void add_to(u64& total, u64 own) {
    own = warp_sum(own);
    if (lane() == 0) atomicAdd(&total, own);
}

extern "C" __global__ void neighborhood_sums(const Layout layout, const Batch batch) {
    if (!is_measuring(layout, batch)) return;
    Pattern pattern = own_pattern(layout, batch);
    for_own_cells(layout, [&](int cell) {
        int blue = 0, green = 0, score = 0;
        all_in_square(layout, cell, pattern.census.metric_radius, [&](int near) {
            int near_color = pattern.color[near];
            blue += near_color == BLUE;
            green += near_color == GREEN;
            score += near_color > VACANT ? pattern.census.score[pattern.tolerance_class[near]] : 0;
            return true;
        });
        pattern.neighborhoods[cell] = {u16(blue), u16(green), score};
    });
}

DEVICE double not_a_number() { return __longlong_as_double(0x7ff8000000000000); }

// From sums over ordered pairs (i, j) of neighbors: of 1, of x_i * x_j and of x_i.
DEVICE double moran(i64 pairs, i64 products, i64 weighted, double agents, double mean, double spread) {
    if (pairs == 0 || spread == 0) return not_a_number();
    double covariation = double(products) - 2.0 * mean * double(weighted) + mean * mean * double(pairs);
    return agents * covariation / (double(pairs) * spread);
}

extern "C" __global__ void morans_i(const Layout layout, const Batch batch) {
    if (!is_measuring(layout, batch)) return;
    Pattern pattern = own_pattern(layout, batch);
    u64 pairs = 0, blue_products = 0, blue_weighted = 0, products = 0, weighted = 0;
    for_own_cells(layout, [&](int cell) {
        int color = pattern.color[cell];
        if (color <= VACANT) return;
        Neighborhood around = pattern.neighborhoods[cell];
        u64 score = pattern.census.score[pattern.tolerance_class[cell]];
        int others = around.blue + around.green - 1;
        pairs += others;
        if (color == BLUE) blue_products += around.blue - 1, blue_weighted += others;
        products += score * (around.score - score);
        weighted += score * others;
    });
    add_to(pattern.sums.pairs, pairs);
    add_to(pattern.sums.blue_products, blue_products);
    add_to(pattern.sums.blue_weighted, blue_weighted);
    add_to(pattern.sums.products, products);
    add_to(pattern.sums.weighted, weighted);
}

extern "C" __global__ void c_index(const Layout layout, const Batch batch) {
    if (!is_measuring(layout, batch)) return;
    Pattern pattern = own_pattern(layout, batch);
    auto is_pure = [&](int cell) {
        Neighborhood around = pattern.neighborhoods[cell];
        return pattern.color[cell] > VACANT && around.blue + around.green > 1 && (around.blue == 0 || around.green == 0);
    };
    u64 pure_blue = 0, pure_green = 0, integrated = 0;
    for_own_cells(layout, [&](int cell) {
        bool pure = is_pure(cell);
        pure_blue += pure && pattern.color[cell] == BLUE;
        pure_green += pure && pattern.color[cell] == GREEN;
        Neighborhood around = pattern.neighborhoods[cell];
        if (pure || pattern.color[cell] == OUTSIDE || around.blue + around.green == 0) return;
        int reach = pattern.census.boundary_reach;
        if (!all_in_square(layout, cell, reach, [&](int near) { return !is_pure(near); })) return;
        // Both colors must live within reach. Mostly they do in the window itself.
        int lacking = !around.blue ? BLUE : !around.green ? GREEN : VACANT;
        integrated += lacking == VACANT ||
                      !all_in_square(layout, cell, reach, [&](int near) { return pattern.color[near] != lacking; });
    });
    add_to(pattern.sums.pure_blue, pure_blue);
    add_to(pattern.sums.pure_green, pure_green);
    add_to(pattern.sums.integrated, integrated);
}
