// Where an agent goes under any rule. Reads beside backends/cpu/choices.py.

struct Mover {
    int home, color, own_class;
    int floor, need, at_home;  // levels

    DEVICE int level_at(const Engine& engine, int cell) const {
        return level_for(engine, look_at(engine, cell), color, own_class);
    }
    DEVICE int felt(int level) const { return min(max(level, floor), need); }

    // The lowest level that it would move to, where levels decide.
    DEVICE int lowest_taken() const {
        if (CHOICE == LOGIT) return at_home > floor ? felt(at_home) : 0;
        return CHOICE == BEST ? min(felt(at_home) + 1, need) : need;
    }
};

DEVICE Mover mover_at(const Engine& engine, int home) {
    Site site = look_at(engine, home);
    int own_class = engine.tolerance_class()[home];
    return {home, site.color, own_class, engine.rules.floor[own_class], engine.need[own_class],
            level_for(engine, site, site.color, own_class)};
}

// Take a mover off the planes while it looks, or put it back.
DEVICE void toggle_itself(Engine& engine, const Mover& mover) {
    if (COUNTS_ITSELF) return;
    __syncwarp();
    if (lane() < COPIES) flip_copy(engine, place_of(engine.layout, mover.home), mover.color, lane());
    __syncwarp();
}

DEVICE int highest_offer(Engine& engine, const Mover& mover) {
    int highest = 0;
#pragma unroll 1
    for (int slot = lane(); slot < engine.vacancy_count; slot += WARP)
        highest = max(highest, mover.level_at(engine, engine.vacancies()[slot]));
    engine.work += u32(engine.vacancy_count) / (4 * WARP);
    return warp_max(highest);
}

DEVICE int first_good_enough(Engine& engine, const Mover& mover) {
    auto level_of = [&](int slot) { return mover.level_at(engine, engine.vacancies()[slot]); };
    int slot = draw_slot(engine, mover.home, lane()), wanted = mover.lowest_taken(), unbeatable = mover.need;
    u32 hits = ballot(level_of(slot) >= mover.need && lane() < engine.candidates);  // repeats need no counting yet
    if (hits) return from_lane(slot, first_lane(hits));
    if (engine.vacancy_count <= 2 * engine.candidates) unbeatable = min(unbeatable, highest_offer(engine, mover));
    return wanted <= unbeatable ? first_best(engine, mover.home, wanted, unbeatable, level_of) : NONE;
}

// model/logit.py
DEVICE u32 fixed_log2(const Engine& engine, u32 number) {
    constexpr int REST_BITS = 31 - TABLE_BITS;
    u32 exponent = 31 - __clz(number), mantissa = number << (31 - exponent) & 0x7fffffffu;
    const int* entry = engine.batch.log_table + (mantissa >> REST_BITS);
    u64 rise = u64(entry[1] - entry[0]) * (mantissa & ((1u << REST_BITS) - 1)) >> REST_BITS;
    return (exponent << LOG_BITS) + entry[0] + u32(rise);
}

DEVICE u64 logit_score(const Engine& engine, int level, u64 bits) {
    u32 exponential = (32u << LOG_BITS) - fixed_log2(engine, u32(bits >> 32) | 1);
    u32 noise = ((31u << LOG_BITS) - fixed_log2(engine, exponential)) >> (LOG_BITS - NOISE_BITS);
    return (u64(level) << LEVEL_SHIFT) + engine.rules.heat * noise;
}

DEVICE int logit_choice(Engine& engine, const Mover& mover, u64 ties) {
    int staying = engine.vacancy_count, chosen = staying;
    u64 best = logit_score(engine, mover.felt(mover.at_home), draw(ties, staying));
    auto consider = [&](int slot, bool counts) {
        u64 score = logit_score(engine, mover.felt(mover.level_at(engine, engine.vacancies()[slot])), draw(ties, slot));
        if (counts && (score > best || (score == best && slot > chosen))) best = score, chosen = slot;
        return true;
    };
    if (engine.candidates < engine.vacancy_count) {
        for_candidates(engine, mover.home, consider);
    } else {
        for (int slot = lane(); slot < staying; slot += WARP) consider(slot, true);
        engine.work += staying / WARP;
    }
    bool wins = ~best == warp_min_wide(~best);
    chosen = warp_max(wins ? chosen : 0);
    return chosen == staying ? NONE : chosen;
}

constexpr u64 NOWHERE = ~0ull;

// The lowest of these is the nearest cell, and a random one among equals.
struct Remoteness {
    u32 distance = ~0u;
    u64 tie = NOWHERE;

    DEVICE void consider(u32 own_distance, int cell, u64 ties) {
        u64 own = u64(order_key(ties, cell)) << 32 | cell;
        if (own_distance < distance || (own_distance == distance && own < tie)) distance = own_distance, tie = own;
    }
};

DEVICE int apart(int one, int other, int size) {
    int straight = max(one - other, other - one);
    return TORUS ? min(straight, size - straight) : straight;
}

// Ring by ring, until a pass over all vacancies is faster.
DEVICE int nearest_satisfying(Engine& engine, const Mover& mover, u64 ties) {
    const Layout& layout = engine.layout;
    Place from = place_of(layout, mover.home);
    Remoteness nearest;
    bool found = false;
    for (int ring = 1; !found && 8 * ring * ring <= engine.vacancy_count; ring++, engine.work++) {
        for (int index = lane(); index < 4 * ring + 2; index += WARP) {
            int dy = index / 2 - ring, dx = (ring - max(dy, -dy)) * (index & 1 ? 1 : -1);
            // Half-way round a torus, a cell's other side is the nearer one.
            if (TORUS ? 2 * max(dx, -dx) > layout.width || 2 * max(dy, -dy) > layout.height
                      : u32(from.x + dx) >= u32(layout.width) || u32(from.y + dy) >= u32(layout.height))
                continue;
            int cell = wrap(from.y, dy, layout.height) * layout.width + wrap(from.x, dx, layout.width);
            bool is_vacant = engine.vacancies()[engine.slots()[cell]] == cell;
            if (is_vacant && mover.level_at(engine, cell) >= mover.need) nearest.consider(ring, cell, ties);
        }
        found = ballot(nearest.tie != NOWHERE);
    }
    if (!found) {
        for (int slot = lane(); slot < engine.vacancy_count; slot += WARP) {
            int cell = engine.vacancies()[slot];
            Place to = place_of(layout, cell);
            if (mover.level_at(engine, cell) >= mover.need)
                nearest.consider(apart(from.x, to.x, layout.width) + apart(from.y, to.y, layout.height), cell, ties);
        }
        engine.work += engine.vacancy_count / (2 * WARP);
    }
    bool is_nearest = nearest.distance == warp_min(nearest.distance);
    u64 tie = warp_min_wide(is_nearest ? nearest.tie : NOWHERE);
    return tie == NOWHERE ? NONE : engine.slots()[u32(tie)];
}

// A slot, or NONE to stay.
DEVICE int choose(Engine& engine, const Mover& mover, int turn_number) {
    if (CHOICE == ANY) return draw_slot(engine, mover.home, 0);
    u64 ties = substream(open_stream(engine.key(), engine.step, TIES), turn_number);
    toggle_itself(engine, mover);
    int slot = CHOICE == NEAREST ? nearest_satisfying(engine, mover, ties)
               : CHOICE == LOGIT ? logit_choice(engine, mover, ties)
                                 : first_good_enough(engine, mover);
    toggle_itself(engine, mover);
    return slot;
}
