// Candidates that are drawn by their distance: see model/distances.py. Reads beside backends/cpu/step/distances.py.

DEVICE i64 span_between(const Engine& engine, int home, int cell) {
    if (IS_CITY) {
        const int* places = engine.batch.maps + engine.rules.distances.place_start;
        i64 dx = __ldg(places + 2 * home) - __ldg(places + 2 * cell);
        i64 dy = __ldg(places + 2 * home + 1) - __ldg(places + 2 * cell + 1);
        return dx * dx + dy * dy;
    }
    Place from = place_of(engine.layout, home), to = place_of(engine.layout, cell);
    return max(apart(from.x, to.x, engine.layout.width), apart(from.y, to.y, engine.layout.height));
}

DEVICE bool is_within_reach(const Engine& engine, int home, int cell) {
    return !BY_DISTANCE || span_between(engine, home, cell) <= engine.rules.distances.longest_span;
}

// Its highest bit and the next few.
DEVICE int class_of(i64 span) {
    int highest = span >> 32 ? 63 - __clz(int(span >> 32)) : 31 - __clz(int(span));
    return (highest << SPAN_BITS) + int(span >> (highest - SPAN_BITS));
}

// NONE unless the cell, which may be NONE itself, is vacant.
DEVICE int slot_at(const Engine& engine, int cell) {
    if (cell == NONE) return NONE;
    int slot = engine.slots()[cell];
    return engine.vacancies()[slot] == cell ? slot : NONE;
}

// Without BY_DISTANCE the pool is the list of vacancies.
DEVICE int pool_size(const Engine& engine) { return BY_DISTANCE ? engine.rules.distances.pool_size : engine.vacancy_count; }

// NONE where the pool holds no vacancy within reach.
DEVICE int slot_in_pool(const Engine& engine, int home, int index) {
    int window = BY_DISTANCE && !IS_CITY ? engine.rules.distances.window : 0, side = 2 * window + 1;
    if (!window) return is_within_reach(engine, home, engine.vacancies()[index]) ? index : NONE;
    return slot_at(engine, cell_beside(engine, place_of(engine.layout, home), index % side - window, index / side - window));
}

// 0 for NONE, for one out of reach, and for one that the present search has drawn.
DEVICE u64 weight_of(const Engine& engine, int home, int slot) {
    const Distances& terms = engine.rules.distances;
    if (slot == NONE || has_bit(engine.seen(), slot)) return 0;
    i64 span = span_between(engine, home, engine.vacancies()[slot]), shortest = terms.shortest_span;
    if (span > terms.longest_span) return 0;
    int entry = IS_CITY ? class_of(span > shortest ? span : shortest) - class_of(shortest) : int(span);
    return __ldg(engine.batch.weights + (terms.weight_start + entry));
}

DEVICE u64 weight_in_pool(const Engine& engine, int home, int index) {
    return index < pool_size(engine) ? weight_of(engine, home, slot_in_pool(engine, home, index)) : 0;
}

DEVICE u64 candidate_bits(const Engine& engine, Turn turn, int attempt) {
    return draw(turn.candidate_stream, u64(attempt) * engine.layout.cells + turn.home);
}

// The upper half of the bits picks the ring, and the lower a cell on that.
DEVICE int attempted_slot(const Engine& engine, Turn turn, int attempt) {
    const Distances& terms = engine.rules.distances;
    u64 bits = candidate_bits(engine, turn, attempt), upper = (bits >> 32) * terms.longest_span;
    u64 entry = __ldg(engine.batch.weights + (terms.ring_start + (upper >> 32)));
    int ring = 1 + int(u32(upper) < entry >> RING_BITS ? upper >> 32 : entry & ((1 << RING_BITS) - 1));
    int along = int(u64(u32(bits) >> 2) * 2 * ring >> 30) - ring, sign = 1 - int(bits & 2);
    int dx = bits & 1 ? ring : along, dy = bits & 1 ? along : -ring;
    return slot_at(engine, cell_beside(engine, place_of(engine.layout, turn.home), sign * dx, sign * dy));
}

// The lane in whose weight the mark falls, which then counts from that lane's start. Past the last lane it is WARP.
DEVICE int lane_of_mark(u64 weight, u64& mark) {
    u64 end = sum_up_to_lane(weight);
    int before = __popc(ballot(end <= mark));
    u64 passed = __shfl_sync(ALL_LANES, end, max(before - 1, 0));
    mark -= before ? passed : 0;
    return before;
}

DEVICE Place tile_of(const Engine& engine, int home) {
    const int* place = engine.batch.maps + (engine.rules.distances.place_start + 2 * home);
    u32 side = engine.rules.distances.tile_side;
    return {int(__ldg(place) / side), int(__ldg(place + 1) / side)};
}

// Every lane calls `visit(slot)` for 32 homes of the nine tiles at a time, for as long as it returns true.
template <class Visit>
DEVICE void for_near(Engine& engine, Place tile, Visit visit) {
    const Distances& terms = engine.rules.distances;
#pragma unroll 1
    for (int row = tile.y; row < tile.y + 3; row++) {
        const int* starts = engine.batch.maps + (terms.tile_start + row * terms.tile_columns + tile.x);
        for (int first = __ldg(starts), end = __ldg(starts + 3); first < end; first += WARP, engine.work++) {
            int index = first + lane();
            if (!visit(slot_at(engine, index < end ? __ldg(engine.batch.maps + (terms.tiled_homes_start + index)) : NONE))) return;
        }
    }
}

// The slot that one round of a city's attempts gives, or NONE.
DEVICE int attempts_in_city(Engine& engine, Turn turn, int round) {
    const Distances& terms = engine.rules.distances;
    Place tile = tile_of(engine, turn.home);
    u64 near_total = 0, vacancies = engine.vacancy_count;
    for_near(engine, tile, [&](int slot) {
        near_total += weight_of(engine, turn.home, slot);
        return true;
    });
    near_total = warp_sum(near_total);
    u64 total = near_total + vacancies * terms.far_weight;
    for (int attempt = lane(); total && attempt < terms.attempts; attempt += WARP, engine.work++) {
        u64 bits = candidate_bits(engine, turn, round * terms.attempts + attempt), mark = __umul64hi(bits, total);
        int slot = u32(bits) * vacancies >> 32;
        Place its_tile = tile_of(engine, engine.vacancies()[slot]);
        bool is_far = u32(its_tile.x - tile.x + 1) > 2 || u32(its_tile.y - tile.y + 1) > 2;
        u32 hits = ballot(mark < near_total || (is_far && mark - near_total < vacancies * weight_of(engine, turn.home, slot)));
        if (!hits) continue;
        mark = __shfl_sync(ALL_LANES, mark, first_lane(hits)), slot = from_lane(slot, first_lane(hits));
        if (mark >= near_total) return slot;
        for_near(engine, tile, [&](int near) {
            int holder = lane_of_mark(weight_of(engine, turn.home, near), mark);
            slot = from_lane(near, holder % WARP);
            return holder == WARP;
        });
        return slot;
    }
    return NONE;
}

// Visit a candidate in one lane, and note that it has been drawn. Returns whether to go on.
template <class Visit>
DEVICE bool visit_alone(Engine& engine, int slot, Visit visit) {
    if (!visit(slot, lane() == 0)) return false;
    __syncwarp();
    if (lane() == 0) set_bit(engine.seen(), slot);
    __syncwarp();
    return true;
}

// Draw so many more. A lane sums every 32nd entry of the pool.
template <class Visit>
DEVICE void draw_from_pool(Engine& engine, Turn turn, int unseen, Visit visit) {
    int size = engine.rules.distances.pool_size, attempt = engine.rules.distances.attempts * (IS_CITY ? CITY_ROUNDS : 1);
    u64 sum = 0;
#pragma unroll 1
    for (int index = lane(); index < size; index += WARP) sum += weight_in_pool(engine, turn.home, index);
    engine.work += size / (2 * WARP);
    for (u64 total = warp_sum(sum); total && unseen; unseen--, attempt++) {
        u64 mark = __umul64hi(candidate_bits(engine, turn, attempt), total), weight = 0;
        int owner = lane_of_mark(sum, mark), first = owner - WARP * WARP, holder = WARP;
        for (; holder == WARP; engine.work++) {
            first += WARP * WARP;
            weight = weight_in_pool(engine, turn.home, first + WARP * lane());
            holder = lane_of_mark(weight, mark);
        }
        int slot = slot_in_pool(engine, turn.home, first + WARP * holder);
        weight = __shfl_sync(ALL_LANES, weight, holder);
        total -= weight, sum -= lane() == owner ? weight : 0;
        if (!visit_alone(engine, slot, visit)) return;
    }
}

template <class Visit>
DEVICE void draw_in_city(Engine& engine, Turn turn, int unseen, Visit visit) {
#pragma unroll 1
    for (int round = 0; round < CITY_ROUNDS; round++) {
        int slot = attempts_in_city(engine, turn, round);
        if (slot == NONE) break;
        if (!visit_alone(engine, slot, visit) || !--unseen) return;
    }
    draw_from_pool(engine, turn, unseen, visit);
}
