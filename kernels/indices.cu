// Moran's I and the C index, for all replicas that ask for them. Reads beside backends/cpu/indices.py.
// The sums are integers, so their order does not matter and both backends get the same bits.
//
// Launch, for all three: blockIdx.x is the replica. Any number of blocks in y, of whole warps, share its cells.

template <class Visit>
DEVICE void for_own_cells(const Layout& layout, Visit visit) {
    for (int cell = blockIdx.y * blockDim.x + threadIdx.x; cell < layout.cells; cell += gridDim.y * blockDim.x)
        visit(cell);
}

// Visit the window around `cell`, its center included, for as long as `visit` returns true.
template <class Visit>
DEVICE bool all_in_window(const Layout& layout, int cell, int radius, Visit visit) {
    int size = layout.size, y = row_of(layout, cell), x = cell - y * size;
    radius = min(radius, size / 2);  // a wider one would find no more cells
    for (int dy = -radius; dy <= radius; dy++)
        for (int dx = -radius, row = wrap(y + dy, size) * size; dx <= radius; dx++)
            if (!visit(row + wrap(x + dx, size))) return false;
    return true;
}

DEVICE void add_to(u64& total, u64 own) {
    own = warp_sum(own);
    if (lane() == 0) atomicAdd(&total, own);
}

extern "C" __global__ void neighborhood_sums(const Layout layout, const Batch batch) {
    if (!batch.carry[blockIdx.x].measuring) return;
    const Census& census = own_rules(batch).census;
    const i8* color = own_row(batch.color, layout.cells);
    const u8* tolerance_class = own_row(batch.tolerance_class, layout.cells);
    for_own_cells(layout, [&](int cell) {
        int blue = 0, green = 0, score = 0;
        all_in_window(layout, cell, census.metric_radius, [&](int near) {
            int near_color = color[near];
            blue += near_color == BLUE;
            green += near_color == GREEN;
            score += near_color == VACANT ? 0 : census.score[tolerance_class[near]];
            return true;
        });
        own_row(batch.neighborhoods, layout.cells)[cell] = {u16(blue), u16(green), score};
    });
}

// From sums over ordered pairs (i, j) of neighbors: of 1, of x_i * x_j and of x_i.
DEVICE double moran(i64 pairs, i64 products, i64 weighted, double agents, double mean, double spread) {
    if (pairs == 0 || spread == 0) return __longlong_as_double(0x7ff8000000000000);  // NaN
    double covariation = double(products) - 2.0 * mean * double(weighted) + mean * mean * double(pairs);
    return agents * covariation / (double(pairs) * spread);
}

extern "C" __global__ void morans_i(const Layout layout, const Batch batch) {
    Carry& carry = batch.carry[blockIdx.x];
    if (!carry.measuring) return;
    const Census& census = own_rules(batch).census;
    u64 pairs = 0, blue_products = 0, blue_weighted = 0, products = 0, weighted = 0;
    for_own_cells(layout, [&](int cell) {
        int color = own_row(batch.color, layout.cells)[cell];
        if (color == VACANT) return;
        Neighborhood around = own_row(batch.neighborhoods, layout.cells)[cell];
        u64 score = census.score[own_row(batch.tolerance_class, layout.cells)[cell]];
        int others = around.blue + around.green - 1;
        pairs += others;
        if (color == BLUE) blue_products += around.blue - 1, blue_weighted += others;
        products += score * (around.score - score);
        weighted += score * others;
    });
    add_to(carry.pairs, pairs);
    add_to(carry.blue_products, blue_products);
    add_to(carry.blue_weighted, blue_weighted);
    add_to(carry.products, products);
    add_to(carry.weighted, weighted);
}

extern "C" __global__ void c_index(const Layout layout, const Batch batch) {
    Carry& carry = batch.carry[blockIdx.x];
    if (!carry.measuring) return;
    const i8* color = own_row(batch.color, layout.cells);
    const Neighborhood* neighborhoods = own_row(batch.neighborhoods, layout.cells);
    auto is_pure = [&](int cell) {
        Neighborhood around = neighborhoods[cell];
        return color[cell] != VACANT && around.blue + around.green > 1 && (around.blue == 0 || around.green == 0);
    };
    int reach = own_rules(batch).census.boundary_reach;
    u64 pure_blue = 0, pure_green = 0, integrated = 0;
    for_own_cells(layout, [&](int cell) {
        pure_blue += is_pure(cell) && color[cell] == BLUE;
        pure_green += is_pure(cell) && color[cell] == GREEN;
        integrated += all_in_window(layout, cell, reach, [&](int near) { return !is_pure(near); });
    });
    add_to(carry.pure_blue, pure_blue);
    add_to(carry.pure_green, pure_green);
    add_to(carry.integrated, integrated);
}
