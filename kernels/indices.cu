// The sums behind Moran's I and the C index, for all frames that ask for them. declarations/measures.py has their
// formulas. Reads beside backends/cpu/measuring/indices.py.
//
// Launch, for all three: blockIdx.x is the frame. Any number of blocks in y share its cells. A block is one warp with no
// more registers than one of `advance`, so it fits wherever that has left.

struct Pattern {
    const Layout& layout;
    const Batch& batch;
    const Census& census;
    Sums& sums;
    const i8* color;
    const u8* tolerance_class;
    Neighborhood* neighborhoods;
};

DEVICE bool is_measuring(const Layout& layout, const Batch& batch) {
    int replica = blockIdx.x / layout.frames, number = blockIdx.x % layout.frames;
    return number < batch.carry[replica].frames && batch.frames[blockIdx.x].measuring;
}

DEVICE Pattern own_pattern(const Layout& layout, const Batch& batch) {
    return {layout, batch, rules_of(batch, blockIdx.x / layout.frames).census, batch.frames[blockIdx.x].sums,
            row(batch.frame_color, blockIdx.x, layout.cells), row(batch.frame_tolerance_class, blockIdx.x, layout.cells),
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

// Visit the indices' window around `cell`, its center included. In a city that is its list of neighbors.
template <class Visit>
DEVICE void for_window(const Pattern& pattern, int cell, Visit visit) {
    if (IS_CITY) {
        const Batch& batch = pattern.batch;
        visit(cell);
        for (int link = batch.first_seen[cell]; link < batch.first_seen[cell + 1]; link++) visit(batch.seen[link]);
    } else {
        all_in_square(pattern.layout, cell, pattern.census.metric_radius, [&](int near) { return visit(near), true; });
    }
}

extern "C" __global__ void __launch_bounds__(WARP, RESIDENT_BLOCKS)
    neighborhood_sums(const Layout layout, const Batch batch) {
    if (!is_measuring(layout, batch)) return;
    Pattern pattern = own_pattern(layout, batch);
    for_own_cells(layout, [&](int cell) {
        Neighborhood around = {};
        for_window(pattern, cell, [&](int near) {
            int color = pattern.color[near];
#pragma unroll
            for (int group = 0; group < GROUPS; group++) around.agents[group] += color == BLUE + group;
            around.score += color > VACANT ? pattern.census.score[pattern.tolerance_class[near]] : 0;
        });
        pattern.neighborhoods[cell] = around;
    });
}

extern "C" __global__ void __launch_bounds__(WARP, RESIDENT_BLOCKS)
    morans_i(const Layout layout, const Batch batch) {
    if (!is_measuring(layout, batch)) return;
    Pattern pattern = own_pattern(layout, batch);
    u64 pairs = 0, products = 0, ends = 0;
    u64 group_agents[COUNTED_GROUPS] = {}, group_products[COUNTED_GROUPS] = {}, group_ends[COUNTED_GROUPS] = {};
    for_own_cells(layout, [&](int cell) {
        int color = pattern.color[cell];
        if (color <= VACANT) return;
        Neighborhood around = pattern.neighborhoods[cell];
        ByColor neighbors = by_group([&](int group) { return around.agents[group] - (color == BLUE + group); });
        u64 score = pattern.census.score[pattern.tolerance_class[cell]], others = sum_of(neighbors);
        pairs += others;
        products += score * (around.score - score);
        ends += score * others + (around.score - score);
#pragma unroll
        for (int group = 0; group < COUNTED_GROUPS; group++) {
            group_ends[group] += neighbors.of[group];
            if (color != BLUE + group) continue;
            group_agents[group]++;
            group_products[group] += neighbors.of[group];
            group_ends[group] += others;
        }
    });
    add_to(pattern.sums.pairs, pairs);
    add_to(pattern.sums.products, products);
    add_to(pattern.sums.ends, ends);
#pragma unroll
    for (int group = 0; group < COUNTED_GROUPS; group++) {
        add_to(pattern.sums.group_agents[group], group_agents[group]);
        add_to(pattern.sums.group_products[group], group_products[group]);
        add_to(pattern.sums.group_ends[group], group_ends[group]);
    }
}

constexpr bool HAS_C_INDEX = GROUPS == 2 && !IS_CITY;

extern "C" __global__ void __launch_bounds__(WARP, RESIDENT_BLOCKS)
    c_index(const Layout layout, const Batch batch) {
    if (!HAS_C_INDEX || !is_measuring(layout, batch)) return;
    Pattern pattern = own_pattern(layout, batch);
    auto is_pure = [&](int cell) {
        Neighborhood around = pattern.neighborhoods[cell];
        int blue = around.agents[0], green = around.agents[1];
        return pattern.color[cell] > VACANT && blue + green > 1 && (blue == 0 || green == 0);
    };
    u64 pure_blue = 0, pure_green = 0, integrated = 0;
    for_own_cells(layout, [&](int cell) {
        bool pure = is_pure(cell);
        pure_blue += pure && pattern.color[cell] == BLUE;
        pure_green += pure && pattern.color[cell] == GREEN;
        Neighborhood around = pattern.neighborhoods[cell];
        int blue = around.agents[0], green = around.agents[1];
        if (pure || pattern.color[cell] == OUTSIDE || blue + green == 0) return;
        int reach = pattern.census.boundary_reach;
        if (!all_in_square(layout, cell, reach, [&](int near) { return !is_pure(near); })) return;
        // Both colors must live within reach. Mostly they do in the window itself.
        int lacking = !blue ? BLUE : !green ? GREEN : VACANT;
        integrated += lacking == VACANT ||
                      !all_in_square(layout, cell, reach, [&](int near) { return pattern.color[near] != lacking; });
    });
    add_to(pattern.sums.pure_blue, pure_blue);
    add_to(pattern.sums.pure_green, pure_green);
    add_to(pattern.sums.integrated, integrated);
}
