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

struct Candidate {
    int slot, level;
};

DEVICE int draw_slot(const Engine& engine, int home, int attempt) {
    return candidate_slot(engine.candidate_stream, home, attempt, engine.layout.cells, engine.vacancy_count);
}

DEVICE Candidate draw_candidate(const Engine& engine, int home, int color, int attempt) {
    int slot = draw_slot(engine, home, attempt);
    return {slot, level_at(engine, look_at(engine, engine.vacancies()[slot]), color)};
}

// The slot of the first best of w distinct candidates, or NONE if none has the wanted level.
// `candidate` is this lane's among the first 32 attempts.
DEVICE int search_all(Engine& engine, int home, int color, int wanted, int unbeatable, Candidate candidate) {
    int chosen = NONE, unseen = engine.candidates, attempt = lane();
    for (;; attempt += WARP, candidate = draw_candidate(engine, home, color, attempt)) {
        bool is_new = first_lane(__match_any_sync(ALL_LANES, candidate.slot)) == lane();
        is_new &= !has_bit(engine.seen(), candidate.slot);
        u32 new_lanes = ballot(is_new);
        bool counts = is_new && __popc(new_lanes & ((1u << lane()) - 1)) < unseen;
        // Higher levels win, then earlier lanes.
        int winner = warp_max(counts ? min(candidate.level, unbeatable) * WARP + WARP - 1 - lane() : 0);
        if (winner / WARP >= wanted) {
            chosen = from_lane(candidate.slot, WARP - 1 - winner % WARP);
            wanted = winner / WARP + 1;
        }
        unseen -= __popc(new_lanes);
        engine.work++;
        __syncwarp();
        if (unseen <= 0 || wanted > unbeatable) break;
        if (is_new) set_bit(engine.seen(), candidate.slot);
        __syncwarp();
    }
    // Drawing the slots again is cheaper than clearing the whole set of a sparse grid.
    while ((attempt -= WARP) >= 0) atomicAnd(engine.seen() + (draw_slot(engine, home, attempt) >> 5), 0);

    // `best` may be stale. Refresh it once that costs no more than the searches that it may have misled.
    if (wanted <= unbeatable && 2 * (engine.wasted += engine.candidates) >= engine.vacancy_count) refresh_best(engine);
    return chosen;
}

// Mostly an early candidate cannot be beaten, and then repeats need no counting.
DEVICE int search(Engine& engine, int home, int color, int wanted, int need) {
    int unbeatable = min(need, engine.best[color]);
    Candidate candidate = draw_candidate(engine, home, color, lane());
    u32 hits = ballot(candidate.level >= unbeatable && lane() < engine.candidates);
    if (hits) return from_lane(candidate.slot, first_lane(hits));
    return search_all(engine, home, color, wanted, unbeatable, candidate);
}

// Look at a cell whose neighborhood has changed. `offered` gathers the levels of this lane's vacancies.
DEVICE void notice(Engine& engine, Place place, ByColor& offered) {
    int cell = place.y * engine.layout.size + place.x;
    Site site = look_at(engine, place);
    ByColor level = {level_at(engine, site, BLUE), level_at(engine, site, GREEN)};
    int need = need_at(engine, cell);
    if (site.color == VACANT) {
        offered = {max(offered.blue, level.blue), max(offered.green, level.green)};
    } else if (level[site.color] < need) {
        set_bit(engine.watched(), cell);
        if (wanted_level(level[site.color], need) <= engine.admitted[site.color]) enqueue(engine, cell);
    }
}

DEVICE void move(Engine& engine, int home, int slot, int color) {
    int destination = engine.vacancies()[slot], tolerance_class = engine.tolerance_class()[home];
    Place from = place_of(engine, home), to = place_of(engine, destination);
    int size = engine.layout.size;
    __syncwarp();
    if (lane() < 8) flip_copy(engine, lane() & 4 ? to : from, color, lane());
    if (lane() == 0) {
        engine.vacancies()[slot] = home;
        engine.tolerance_class()[destination] = tolerance_class;
        engine.tolerance_class()[home] = 0;
        set_bit(engine.arrived(), destination);
        atomicAdd(engine.moves_so_far + tolerance_class, 1ull);
    }
    engine.last_move_step = engine.step;
    __syncwarp();

    // Half of the lanes take the window that the agent left, and half the one it entered.
    ByColor offered = engine.best;
    Place center = lane() & 1 ? to : from;
#pragma unroll(RADIUS <= 2 ? 2 : 1)
    for (int first = 0; first < WINDOW; first += WARP / 2) {
        int i = min(first + lane() / 2, WINDOW - 1);
        Place near = {wrap(center.x + i % WINDOW_SIDE - RADIUS, size), wrap(center.y + i / WINDOW_SIDE - RADIUS, size)};
        notice(engine, near, offered);
    }
    engine.work += WINDOW * WINDOW_SIDE / 256;
    __syncwarp();
    if (ballot(offered.blue > engine.best.blue || offered.green > engine.best.green))
        engine.best = {warp_max(offered.blue), warp_max(offered.green)};
}

DEVICE void take_turn(Engine& engine, int home) {
    Site site = look_at(engine, home);
    int level = level_at(engine, site, site.color), need = need_at(engine, home), wanted = wanted_level(level, need);
    if ((level >= need && !has_bit(engine.restless(), home)) || wanted > engine.best[site.color]) return;
    int slot = search(engine, home, site.color, wanted, need);
    if (slot != NONE) move(engine, home, slot, site.color);
}

DEVICE void open_streams(Engine& engine) {
    engine.order_stream = open_stream(engine.key, engine.step, ORDER);
    engine.candidate_stream = open_stream(engine.key, engine.step, CANDIDATES);
}

DEVICE void begin_step(Engine& engine) {
    engine.step++;
    open_streams(engine);
    open_queue(engine);
    if (engine.rules.restless_per_step) queue_restless(engine, open_stream(engine.key, engine.step, RESTLESS));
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
