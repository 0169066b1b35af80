// One step of the model. Reads beside backends/cpu/dynamics.py.
//
// Agents move strictly one at a time. The lanes share the work of a single turn.

DEVICE void queue_restless(Engine& engine, u64 stream) {
    for (int start = 0, number = lane(); start < engine.layout.cells; number += WARP) {
        int gap = restless_gap(stream, number, engine.rules.gap_table);
        int end = start + sum_up_to_lane(gap + (gap != LONG_GAP)), cell = end - 1;
        if (gap != LONG_GAP && cell < engine.layout.cells && look_at(engine, cell).color != VACANT) {
            set_bit(engine.marked(), cell);
            enqueue(engine, cell, order_key(engine.order_stream, cell));
        }
        start = from_lane(end, WARP - 1);
        engine.work++;
    }
}

struct Change {  // a cell whose neighborhood has changed
    int cell, color, need;
    ByColor levels;
};

DEVICE Change look_near(const Engine& engine, Place center, int dx, int dy) {
    // Past an edge, a lane looks at the cell on the edge once more.
    auto moved = [](int from, int by, int size) { return TORUS ? wrap(from, by, size) : min(max(from + by, 0), size - 1); };
    Place place = {moved(center.x, dx, engine.layout.width), moved(center.y, dy, engine.layout.height)};
    int cell = place.y * engine.layout.width + place.x;
    Site site = look_at(engine, place);
    return {cell, site.color, need_at(engine, cell), levels_at(engine, site, engine.tolerance_class()[cell])};
}

// `offered` gathers the levels of this lane's vacancies.
DEVICE void notice(Engine& engine, Change change, ByColor& offered) {
    int level = change.levels[change.color];
    if (change.color == VACANT) {
        offered = higher(offered, change.levels);
    } else if (level < change.need) {
        watch(engine, change.cell);
        if (PAPERS_RULE ? wanted_level(level, change.need) <= engine.admitted[change.color] : TURN_ORDER == SHUFFLED)
            enqueue_if_ahead(engine, change.cell);
    }
}

DEVICE void move(Engine& engine, int home, int slot, int color) {
    int destination = engine.vacancies()[slot], tolerance_class = engine.tolerance_class()[home];
    Place from = place_of(engine.layout, home), to = place_of(engine.layout, destination);
    __syncwarp();
    if (lane() < 2 * COPIES) flip_copy(engine, lane() & COPIES ? to : from, color, lane());
    if (lane() == 0) {
        engine.vacancies()[slot] = home;
        if (CHOICE == NEAREST) engine.slots()[home] = slot;
        engine.tolerance_class()[destination] = tolerance_class;
        engine.tolerance_class()[home] = 0;
        set_bit(engine.marked(), destination);
        atomicAdd(engine.moves() + tolerance_class, 1ull);
    }
    engine.last_move_step = engine.step;
    engine.wasted = max(engine.wasted, 0);
    __syncwarp();

    // A lane takes the same cell of both windows. It looks at both before it branches, so that their loads overlap.
    ByColor offered = engine.best;
#pragma unroll 1
    for (int first = 0; first < WINDOW; first += WARP) {
        int i = min(first + lane(), WINDOW - 1), dx = i % WINDOW_SIDE - RADIUS, dy = i / WINDOW_SIDE - RADIUS;
        Change left = look_near(engine, from, dx, dy), entered = look_near(engine, to, dx, dy);
        notice(engine, left, offered);
        notice(engine, entered, offered);
    }
    engine.work += WINDOW * WINDOW_SIDE / 256;
    __syncwarp();
    if (PAPERS_RULE && ballot(exceeds(offered, engine.best)))
        engine.best = {warp_max(offered.blue), warp_max(offered.green)};
}

DEVICE void open_streams(Engine& engine) {
    engine.order_stream = open_stream(engine.key(), engine.step, ORDER);
    engine.candidate_stream = open_stream(engine.key(), engine.step, CANDIDATES);
}

DEVICE void open_step(Engine& engine) {
    engine.step++;
    open_streams(engine);
    open_queue(engine);
    if (TURN_ORDER != DRAWN && engine.rules.restless_per_step)
        queue_restless(engine, open_stream(engine.key(), engine.step, RESTLESS));
    __syncwarp();
}

namespace papers_rule {

struct Wish {
    int color, wanted, unbeatable;
    int slot;  // of an early candidate that cannot be beaten, or NONE
};

DEVICE Wish wish_of(const Engine& engine, int color, int level, int need) {
    return {color, wanted_level(level, need), min(need, engine.best[color]), NONE};
}

// The last lane looks at the agent's home while the others judge its first 31 attempts. Mostly one of those
// cannot be beaten, and then repeats need no counting. A grid without vacancies has stalled at step 0.
DEVICE Wish restless_wish(const Engine& engine, int home, int need) {
    constexpr int HOME_LANE = WARP - 1;
    int slot = draw_slot(engine, home, lane()), vacancy = engine.vacancies()[slot];
    Site site = look_at(engine, lane() == HOME_LANE ? home : vacancy);
    ByColor levels = levels_at(engine, site);
    int color = from_lane(site.color, HOME_LANE), level = levels[color];
    Wish wish = wish_of(engine, color, from_lane(level, HOME_LANE), need);
    u32 hits = ballot(level >= wish.unbeatable && lane() < min(engine.candidates, HOME_LANE));
    if (hits) wish.slot = from_lane(slot, first_lane(hits));
    return wish;
}

// Most who were admitted as hopeful have lost hope by their turn, so they look at home before they draw.
DEVICE Wish calm_wish(const Engine& engine, int home, int need) {
    Site site = look_at(engine, home);
    int level = levels_at(engine, site)[site.color];
    Wish wish = wish_of(engine, site.color, level, need);
    if (level >= need) wish.wanted = UNREACHABLE;
    return wish;
}

// Returns whether the agent moved.
DEVICE bool take_turn(Engine& engine, u32 home) {
    int need = need_at(engine, home);
    Wish wish = has_bit(engine.marked(), home) ? restless_wish(engine, home, need) : calm_wish(engine, home, need);
    if (wish.wanted > wish.unbeatable) return false;
    if (wish.slot == NONE) wish.slot = search_all(engine, home, wish.color, wish.wanted, wish.unbeatable);
    if (wish.slot == NONE) return false;
    move(engine, home, wish.slot, wish.color);
    return true;
}

DEVICE void begin_step(Engine& engine) {
    open_step(engine);
    int admitted = engine.rules.all_restless ? UNREACHABLE : EMPTY;  // at m = 1 everyone is in the queue
    engine.admitted = {admitted, admitted};
}

// Take the step's remaining turns, and at least one. Returns false if the budget ran out first.
DEVICE bool take_turns(Engine& engine, int budget) {
    do {
        if (exceeds(engine.best, engine.admitted)) admit_hopeful(engine);
        do {  // only a move can raise hopes
            if (!next_turn(engine)) return true;
            engine.work++;
        } while (!take_turn(engine, engine.now.cell) && engine.work < budget);
    } while (engine.work < budget);
    return false;
}

DEVICE bool nobody_can_move(Engine& engine) {
    refresh_best(engine);
    const int* lowest_need = engine.rules.lowest_restless_need;
    return lowest_need[0] > engine.best.blue && lowest_need[1] > engine.best.green && !anyone_hopeful(engine);
}

}  // namespace papers_rule

// Fill the workspace from the replica's own arrays.
DEVICE void prepare(Engine& engine) {
    const Layout& layout = engine.layout;
    const Batch& batch = engine.batch;
    // The queue's tiers come last.
    for (int word = lane(); word < layout.workspace_bytes / 4; word += WARP)
        ((u32*)engine.workspace)[word] = word < layout.tier[0] / 4 ? 0 : NO_KEY;
    __syncwarp();
    for (int cell = lane(); cell < layout.cells; cell += WARP) {
        int color = row(batch.color, blockIdx.x, layout.cells)[cell];
        engine.tolerance_class()[cell] = row(batch.tolerance_class, blockIdx.x, layout.cells)[cell];
        if (color <= VACANT) continue;
        watch(engine, cell);
        for (int copy = 0; copy < COPIES; copy++) flip_copy(engine, place_of(layout, cell), color, copy);
    }
    warp_copy(engine.vacancies(), row(batch.vacancies, blockIdx.x, layout.most_vacancies), engine.vacancy_count);
    warp_copy(engine.moves(), row(batch.moves_so_far, blockIdx.x, layout.classes), layout.classes);
    for (int slot = lane(); CHOICE == NEAREST && slot < engine.vacancy_count; slot += WARP)
        engine.slots()[engine.vacancies()[slot]] = slot;
    __syncwarp();
    if (PAPERS_RULE) refresh_best(engine);
    engine.work += layout.cell_words / 2;
}
