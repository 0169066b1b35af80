// The vacancies that a mover considers: w distinct slots in random order. Reads beside backends/cpu/step/candidates.py.
//
// Slots are drawn with replacement, and an *attempt* that repeats a slot does not count.

DEVICE int draw_slot(const Engine& engine, Turn turn, int attempt) {
    return candidate_slot(turn.candidate_stream, turn.home, attempt, engine.layout.cells, engine.vacancy_count);
}

// Every lane calls `visit(slot, counts)` for 32 attempts at a time, for as long as it returns true.
// Those that count are the first w distinct ones.
template <class Visit>
DEVICE void for_candidates(Engine& engine, Turn turn, Visit visit) {
    int unseen = engine.candidates, attempt = lane();
    for (;; attempt += WARP) {
        if (BY_DISTANCE && (IS_CITY || attempt >= engine.rules.distances.attempts)) {
            IS_CITY ? draw_in_city(engine, turn, unseen, visit) : draw_from_pool(engine, turn, unseen, visit);
            break;
        }
        int drawn = BY_DISTANCE ? attempted_slot(engine, turn, attempt) : draw_slot(engine, turn, attempt);
        int slot = BY_DISTANCE ? max(drawn, 0) : drawn;
        bool is_new = !(__match_any_sync(ALL_LANES, drawn) & earlier_lanes()) & !has_bit(engine.seen(), slot);
        if (BY_DISTANCE) is_new &= drawn != NONE;
        u32 new_lanes = ballot(is_new);
        bool goes_on = (BY_DISTANCE && !new_lanes) || visit(slot, is_new && __popc(new_lanes & earlier_lanes()) < unseen);
        unseen -= __popc(new_lanes);
        engine.work++;
        __syncwarp();
        if (unseen <= 0 || !goes_on) break;
        if (is_new) set_bit(engine.seen(), slot);
        __syncwarp();
    }
    if (BY_DISTANCE) {
        __syncwarp();
        warp_fill(engine.seen(), 0, (engine.vacancy_count + WARP - 1) / WARP);
        engine.work += engine.vacancy_count / (32 * WARP * WARP);
    } else if (engine.vacancy_count <= WARP * WARP) {
        if (lane() * WARP < engine.vacancy_count) engine.seen()[lane()] = 0;
    } else {  // drawing the slots again is cheaper than clearing the whole set of a sparse grid
#pragma unroll 1
        while ((attempt -= WARP) >= 0) atomicAnd(engine.seen() + (draw_slot(engine, turn, attempt) >> 5), 0);
    }
    __syncwarp();
}
