// One step of the model. Reads beside backends/cpu/dynamics.py.
//
// Agents move strictly one at a time. The lanes share the work of a single turn.

// Make `best` exact. Moves only ever raise it.
DEVICE void refresh_best(Engine& engine) {
    ByColor best = {EMPTY, EMPTY};
    for (int slot = lane(); slot < engine.vacancy_count; slot += WARP) {
        Site site = look_at(engine, engine.vacancies()[slot]);
        best = {max(best.blue, level_at(engine, site, BLUE)), max(best.green, level_at(engine, site, GREEN))};
    }
    engine.best = {warp_max(best.blue), warp_max(best.green)};
    engine.wasted = 0;
    engine.work += engine.vacancy_count / (4 * WARP);
}

DEVICE void queue_restless(Engine& engine, u64 stream) {
    for (int start = 0, number = lane(); start < engine.layout.cells; number += WARP) {
        int gap = restless_gap(stream, number, engine.rules.gap_table);
        int end = start + sum_up_to_lane(gap + (gap != LONG_GAP)), cell = end - 1;
        if (gap != LONG_GAP && cell < engine.layout.cells && color_at(engine, cell) != VACANT) {
            set_bit(engine.restless(), cell);
            enqueue(engine, cell);
        }
        start = from_lane(end, WARP - 1);
        engine.work++;
    }
}

DEVICE int draw_slot(const Engine& engine, int home, int attempt) {
    return candidate_slot(engine.candidate_stream, home, attempt, engine.layout.cells, engine.vacancy_count);
}

// The slot of the first best of w distinct candidates, or NONE if none has the wanted level.
DEVICE int search_all(Engine& engine, int home, int color, int wanted, int unbeatable) {
    int chosen = NONE, unseen = engine.candidates, attempt = lane();
    for (;; attempt += WARP) {
        int slot = draw_slot(engine, home, attempt);
        int level = level_at(engine, look_at(engine, engine.vacancies()[slot]), color);
        bool is_new = first_lane(__match_any_sync(ALL_LANES, slot)) == lane();
        is_new &= !has_bit(engine.seen(), slot);
        u32 new_lanes = ballot(is_new);
        bool counts = is_new && __popc(new_lanes & ((1u << lane()) - 1)) < unseen;
        // Higher levels win, then earlier lanes.
        int winner = warp_max(counts ? min(level, unbeatable) * WARP + WARP - 1 - lane() : 0);
        if (winner / WARP >= wanted) {
            chosen = from_lane(slot, WARP - 1 - winner % WARP);
            wanted = winner / WARP + 1;
        }
        unseen -= __popc(new_lanes);
        engine.work++;
        __syncwarp();
        if (unseen <= 0 || wanted > unbeatable) break;
        if (is_new) set_bit(engine.seen(), slot);
        __syncwarp();
    }
    // Drawing the slots again is cheaper than clearing the whole set of a sparse grid.
    while ((attempt -= WARP) >= 0) atomicAnd(engine.seen() + (draw_slot(engine, home, attempt) >> 5), 0);

    // `best` may be stale. Refresh it once that costs no more than the searches that it may have misled.
    if (wanted <= unbeatable && 2 * (engine.wasted += engine.candidates) >= engine.vacancy_count) refresh_best(engine);
    return chosen;
}

struct Change {  // a cell whose neighborhood has changed
    int cell, color, need;
    ByColor level;
};

DEVICE Change look_near(const Engine& engine, Place center, int dx, int dy) {
    Place place = {wrap(center.x + dx, engine.layout.size), wrap(center.y + dy, engine.layout.size)};
    int cell = place.y * engine.layout.size + place.x;
    Site site = look_at(engine, place);
    return {cell, site.color, need_at(engine, cell), {level_at(engine, site, BLUE), level_at(engine, site, GREEN)}};
}

// `offered` gathers the levels of this lane's vacancies.
DEVICE void notice(Engine& engine, Change change, ByColor& offered) {
    int level = change.level[change.color];
    if (change.color == VACANT) {
        offered = {max(offered.blue, change.level.blue), max(offered.green, change.level.green)};
    } else if (level < change.need) {
        set_bit(engine.watched(), change.cell);
        if (wanted_level(level, change.need) <= engine.admitted[change.color]) enqueue(engine, change.cell);
    }
}

DEVICE void move(Engine& engine, int home, int slot, int color) {
    int destination = engine.vacancies()[slot], tolerance_class = engine.tolerance_class()[home];
    Place from = place_of(engine, home), to = place_of(engine, destination);
    __syncwarp();
    if (lane() < 8) flip_copy(engine, lane() & 4 ? to : from, color, lane());
    if (lane() == 0) {
        engine.vacancies()[slot] = home;
        engine.tolerance_class()[destination] = tolerance_class;
        engine.tolerance_class()[home] = 0;
        set_bit(engine.arrived(), destination);
        atomicAdd(engine.moves_so_far() + tolerance_class, 1ull);
    }
    engine.last_move_step = engine.step;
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
    if (ballot(offered.blue > engine.best.blue || offered.green > engine.best.green))
        engine.best = {warp_max(offered.blue), warp_max(offered.green)};
}

// The last lane looks at the agent's home while the others judge its first 31 attempts. Mostly one of those
// cannot be beaten, and then repeats need no counting. A grid without vacancies has stalled at step 0.
DEVICE void take_turn(Engine& engine, int home) {
    constexpr int HOME_LANE = WARP - 1;
    int color = color_at(engine, home), need = need_at(engine, home), unbeatable = min(need, engine.best[color]);
    bool restless = has_bit(engine.restless(), home);
    int slot = draw_slot(engine, home, lane()), vacancy = engine.vacancies()[slot];
    int level = level_at(engine, look_at(engine, lane() == HOME_LANE ? home : vacancy), color);
    u32 hits = ballot(level >= unbeatable && lane() < min(engine.candidates, HOME_LANE));
    int at_home = from_lane(level, HOME_LANE), wanted = wanted_level(at_home, need);
    if ((at_home >= need && !restless) || wanted > unbeatable) return;
    slot = hits ? from_lane(slot, first_lane(hits)) : search_all(engine, home, color, wanted, unbeatable);
    if (slot != NONE) move(engine, home, slot, color);
}

DEVICE void open_streams(Engine& engine) {
    engine.order_stream = open_stream(engine.key(), engine.step, ORDER);
    engine.candidate_stream = open_stream(engine.key(), engine.step, CANDIDATES);
}

DEVICE void begin_step(Engine& engine) {
    engine.step++;
    open_streams(engine);
    open_queue(engine);
    if (engine.rules.restless_per_step) queue_restless(engine, open_stream(engine.key(), engine.step, RESTLESS));
    int admitted = engine.rules.all_restless ? UNREACHABLE : EMPTY;  // at m = 1 everyone is in the queue
    engine.admitted = {admitted, admitted};
    __syncwarp();
}

// Take the step's remaining turns. Returns false if the budget ran out first.
DEVICE bool take_turns(Engine& engine, int budget) {
    do {
        if (engine.best.blue > engine.admitted.blue || engine.best.green > engine.admitted.green) admit_hopeful(engine);
        int home = next_turn(engine);
        if (home == NOBODY) return true;
        take_turn(engine, home);
    } while (++engine.work < budget);
    return false;
}

DEVICE bool nobody_can_move(Engine& engine) {
    refresh_best(engine);
    const int* lowest_need = engine.rules.lowest_restless_need;
    return lowest_need[0] > engine.best.blue && lowest_need[1] > engine.best.green && !anyone_hopeful(engine);
}

// Fill the workspace from the replica's pattern.
DEVICE void prepare(Engine& engine, const i8* color, const u8* tolerance_class, const int* vacancies) {
    const Layout& layout = engine.layout;
    // The queue's tiers come last.
    for (int word = lane(); word < layout.workspace_bytes / 4; word += WARP)
        ((u32*)engine.workspace)[word] = word < layout.tier[0] / 4 ? 0 : NO_KEY;
    __syncwarp();
    fill_planes(engine, color);
    warp_copy(engine.tolerance_class(), tolerance_class, layout.cells);
    warp_copy(engine.vacancies(), vacancies, engine.vacancy_count);
    for (int word = lane(); word < layout.cell_words; word += WARP)
        engine.watched()[word] = ALL_LANES >> max(0, (word + 1) * WARP - layout.cells);
    __syncwarp();
    refresh_best(engine);
    engine.work += layout.cell_words / 2;
}
