// Where an agent goes: the first best of w vacancies. Reads beside backends/cpu/search.py.

DEVICE ByColor offers_at(const Engine& engine, int slot) {
    return levels_at(engine, look_at(engine, engine.vacancies()[slot]));
}

// Make `best` exact. Moves only ever raise it.
DEVICE void refresh_best(Engine& engine) {
    ByColor best = {EMPTY, EMPTY};
#pragma unroll 1
    for (int slot = lane(); slot < engine.vacancy_count; slot += WARP) best = higher(best, offers_at(engine, slot));
    engine.best = {warp_max(best.blue), warp_max(best.green)};
    engine.wasted = NONE;
    engine.work += u32(engine.vacancy_count) / (4 * WARP);
}

DEVICE int draw_slot(const Engine& engine, int home, int attempt) {
    return candidate_slot(engine.candidate_stream, home, attempt, engine.layout.cells, engine.vacancy_count);
}

// Every lane calls `visit(slot, counts)` for 32 attempts at a time, for as long as it returns true.
// Those that count are the first w distinct ones.
template <class Visit>
DEVICE void for_candidates(Engine& engine, int home, Visit visit) {
    int unseen = engine.candidates, attempt = lane();
    for (;; attempt += WARP) {
        int slot = draw_slot(engine, home, attempt);
        bool is_new = !(__match_any_sync(ALL_LANES, slot) & earlier_lanes()) & !has_bit(engine.seen(), slot);
        u32 new_lanes = ballot(is_new);
        bool goes_on = visit(slot, is_new && __popc(new_lanes & earlier_lanes()) < unseen);
        unseen -= __popc(new_lanes);
        engine.work++;
        __syncwarp();
        if (unseen <= 0 || !goes_on) break;
        if (is_new) set_bit(engine.seen(), slot);
        __syncwarp();
    }
    if (engine.vacancy_count <= WARP * WARP) {
        if (lane() * WARP < engine.vacancy_count) engine.seen()[lane()] = 0;
    } else {  // drawing the slots again is cheaper than clearing the whole set of a sparse grid
        while ((attempt -= WARP) >= 0) atomicAnd(engine.seen() + (draw_slot(engine, home, attempt) >> 5), 0);
    }
    if (TURN_ORDER == DRAWN) __syncwarp();  // otherwise the queue's barrier comes before the next search
}

// The slot of the first best of w distinct candidates, or NONE if none has the wanted level.
template <class LevelOf>
DEVICE int first_best(Engine& engine, int home, int wanted, int unbeatable, LevelOf level_of) {
    int chosen = NONE;
    for_candidates(engine, home, [&](int slot, bool counts) {
        int level = min(level_of(slot), unbeatable);
        u32 winner = warp_max(counts ? level * WARP + WARP - 1 - lane() : 0);  // higher levels, then earlier lanes
        if (int(winner / WARP) >= wanted) {
            chosen = from_lane(slot, WARP - 1 - winner % WARP);
            wanted = winner / WARP + 1;
        }
        return wanted <= unbeatable;
    });
    return chosen;
}

DEVICE int search_all(Engine& engine, int home, int color, int wanted, int unbeatable) {
    // `best` may be stale. Refresh it once that costs no more than the searches that it may have misled.
    if (engine.wasted != NONE && 2 * (engine.wasted += engine.candidates) >= engine.vacancy_count) {
        refresh_best(engine);
        unbeatable = min(unbeatable, engine.best[color]);
        if (wanted > unbeatable) return NONE;
    }
    return first_best(engine, home, wanted, unbeatable, [&](int slot) { return offers_at(engine, slot)[color]; });
}
