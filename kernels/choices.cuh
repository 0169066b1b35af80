// Where an agent goes. Reads beside backends/cpu/step/choices.py. Each choice returns a slot, or NONE to stay.

DEVICE int offered(const Engine& engine, const Agent& agent, int slot) {
    int cell = engine.vacancies()[slot];
    return offer_of(engine, agent.color, cell, level_for(engine, agent, cell));
}

// Then the best candidate is found first, and need not be one that the agent accepts.
constexpr bool GOES_BY_SCORE = HAS_VALUES && CHOICE == BEST;

// What candidates are compared by.
DEVICE int ranked(const Engine& engine, const Agent& agent, int slot) {
    if (!GOES_BY_SCORE) return offered(engine, agent, slot);
    int cell = engine.vacancies()[slot];
    return score_of(engine, agent.color, cell, level_for(engine, agent, cell));
}

DEVICE u64 ties_of(const Engine& engine, Turn turn) {
    return substream(open_stream(engine.key(), engine.step, TIES), turn.number);
}

DEVICE int wish_in_turn(const Engine& engine, const Agent& agent, Turn turn) {
    return turn.is_forced ? 0 : least_accepted(engine, agent);
}

// Whether some vacancy may meet its wish in this turn.
DEVICE bool may_move(const Engine& engine, const Agent& agent, const Turn& turn) {
    return ALL_ARE_HOPEFUL ? wish_in_turn(engine, agent, turn) <= highest_wish(agent) : has_hope(engine, agent);
}

// The first best of the candidates, if it meets the agent's wish. To the choice FIRST, all that do are alike.

constexpr bool GLANCES = (CHOICE == BEST || CHOICE == FIRST) && !HAS_VALUES && !BY_DISTANCE;
constexpr bool MAY_ACCEPT_ANYTHING = ACCEPT == ALWAYS || IS_FORCED;
constexpr bool MAY_ACCEPT_THE_FLOOR = MAY_ACCEPT_ANYTHING || ACCEPT == NO_WORSE || MAY_CLOSE || HAS_VALUES;

DEVICE int highest_offer(const Engine& engine, const Agent& agent) {
    return ALL_ARE_HOPEFUL ? highest_wish(agent) : min(highest_wish(agent), best_for(engine, agent));
}

// No later candidate beats one of this level.
DEVICE int unbeatable_for(const Engine& engine, const Agent& agent, Turn turn) {
    if (CHOICE == FIRST) return wish_in_turn(engine, agent, turn);
    int highest = highest_offer(engine, agent);
    return MAY_ACCEPT_THE_FLOOR && highest <= agent.floor ? 0 : highest;
}

struct Glance {
    Agent agent;
    int slot;  // of an early candidate that cannot be beaten, or NONE
};

// The last lane looks at the agent's home while the others judge its first 31 attempts. Mostly one of those
// cannot be beaten, and then repeats need no counting. A grid without vacancies has stalled at step 0.
DEVICE Glance glance(const Engine& engine, Turn turn) {
    constexpr int HOME_LANE = WARP - 1;
    int slot = draw_slot(engine, turn, lane()), vacancy = engine.vacancies()[slot];
    Place place = place_of(engine.layout, lane() == HOME_LANE ? turn.home : vacancy);
    Site site = look_at(engine, place);
    site.color = from_lane(site.color, HOME_LANE);
    Agent agent = agent_at(engine, turn.home, site);
    int level = COUNTS_ITSELF ? agent.level : level_for(engine, agent, place, site);  // of this lane's place
    agent.level = from_lane(level, HOME_LANE);
    u32 hits = ballot(level >= unbeatable_for(engine, agent, turn) && lane() < min(engine.candidates, HOME_LANE));
    return {agent, hits ? from_lane(slot, first_lane(hits)) : NONE};
}

struct Winner {
    int level, lane;
};

// The first of the highest among the lanes that count.
DEVICE Winner highest_of_lanes(int level, bool counts) {
    if (HAS_VALUES || MAY_CLOSE || BY_DISTANCE) {
        int highest = warp_max(counts ? level : CLOSED);
        return {highest, first_lane(ballot(counts && level == highest))};
    }
    // Otherwise both fit one number, and some lane has counted before any round in which none does.
    u32 winner = warp_max(counts ? level * WARP + WARP - 1 - lane() : 0);
    return {int(winner / WARP), int(WARP - 1 - winner % WARP)};
}

DEVICE int best_candidate(Engine& engine, const Agent& agent, Turn turn) {
    refresh_if_due(engine, engine.candidates);
    int wish = wish_in_turn(engine, agent, turn), unbeatable = unbeatable_for(engine, agent, turn), chosen = NONE;
    if (wish > highest_offer(engine, agent)) return NONE;
    int least = GOES_BY_SCORE ? 0 : wish;
    for_candidates(engine, turn, [&](int slot, bool counts) {
        int level = ranked(engine, agent, slot);
        counts &= !MAY_CLOSE || level != CLOSED;
        level = min(MAY_ACCEPT_THE_FLOOR ? max(level, agent.floor) : level, unbeatable);
        Winner winner = highest_of_lanes(level, counts);
        if (winner.level >= least) chosen = from_lane(slot, winner.lane), least = winner.level + 1;
        return least <= unbeatable;
    });
    return GOES_BY_SCORE && chosen != NONE && offered(engine, agent, chosen) < wish ? NONE : chosen;
}

// The first candidate, if it is open.
DEVICE int any_vacancy(Engine& engine, const Agent& agent, Turn turn) {
    int chosen = BY_DISTANCE ? NONE : draw_slot(engine, turn, 0);
    if (BY_DISTANCE) {
        for_candidates(engine, turn, [&](int slot, bool counts) {
            chosen = from_lane(slot, first_lane(ballot(counts)));
            return false;
        });
    }
    return MAY_CLOSE && chosen != NONE && offered(engine, agent, chosen) == CLOSED ? NONE : chosen;
}

// The nearest vacancy that satisfies. Equally near ones go by a random key, and then by their cell.

constexpr u64 NOWHERE = ~0ull;

struct Nearest {  // that a lane has found
    u32 distance = ~0u;
    u64 key_and_cell = NOWHERE;

    DEVICE void consider(int cell, u32 its_distance, u64 ties) {
        u64 tie = u64(order_key(ties, cell)) << 32 | cell;
        if (its_distance < distance || (its_distance == distance && tie < key_and_cell))
            distance = its_distance, key_and_cell = tie;
    }
};

DEVICE bool satisfies(const Engine& engine, const Agent& agent, int cell) {
    return level_for(engine, agent, cell) >= agent.need && is_within_reach(engine, agent.home, cell);
}

// Ring by ring, until a pass over all vacancies is faster.
DEVICE int nearest_satisfying(Engine& engine, const Agent& agent, Turn turn) {
    Place from = place_of(engine.layout, agent.home);
    u64 ties = ties_of(engine, turn);
    Nearest nearest;
    bool found = false;
    for (int ring = 1; !found && 8 * ring * ring <= engine.vacancy_count; ring++) {
        for (int index = lane(); index < 4 * ring + 2; index += WARP) {
            int dy = index / 2 - ring, dx = (ring - max(dy, -dy)) * (index & 1 ? 1 : -1);
            int cell = cell_beside(engine, from, dx, dy);
            if (slot_at(engine, cell) != NONE && satisfies(engine, agent, cell)) nearest.consider(cell, ring, ties);
        }
        found = ballot(nearest.key_and_cell != NOWHERE);
        engine.work += 1 + ring / WARP;
    }
    if (!found) {
        for (int slot = lane(); slot < engine.vacancy_count; slot += WARP) {
            int cell = engine.vacancies()[slot];
            if (satisfies(engine, agent, cell))
                nearest.consider(cell, distance(engine, from, place_of(engine.layout, cell)), ties);
        }
        engine.work += engine.vacancy_count / (2 * WARP);
    }
    bool is_nearest = nearest.distance == warp_min(nearest.distance);
    u64 key_and_cell = warp_min_wide(is_nearest ? nearest.key_and_cell : NOWHERE);
    if (key_and_cell != NOWHERE) return engine.slots()[u32(key_and_cell)];
    refresh_if_due(engine, engine.vacancy_count);  // the best offer was stale, so spare the next agent this search
    return NONE;
}

// Home or a candidate, whichever has the highest level plus noise. See model/logit.py.

DEVICE int logit_choice(Engine& engine, const Agent& agent, Turn turn) {
    refresh_if_due(engine, engine.candidates);
    if (!has_hope(engine, agent)) return NONE;
    u64 ties = ties_of(engine, turn);
    auto with_noise = [&](int level, int slot) {
        u64 felt = min(max(level, agent.floor), highest_wish(agent));
        if (MAY_CLOSE && level == CLOSED) return u64(0);  // an open one has more, since its noise is positive
        return (felt << LEVEL_SHIFT) + engine.rules.heat * noise(engine, draw(ties, slot));
    };
    int staying = engine.vacancy_count, chosen = staying;
    u64 highest = with_noise(HAS_VALUES ? agent.score : agent.level, staying);
    auto consider = [&](int slot, bool counts) {
        u64 score = with_noise(offered(engine, agent, slot), slot);
        if (counts && (score > highest || (score == highest && slot > chosen))) highest = score, chosen = slot;
        return true;
    };
    if (BY_DISTANCE || engine.candidates < engine.vacancy_count) {
        for_candidates(engine, turn, consider);
    } else {
        for (int slot = lane(); slot < staying; slot += WARP) consider(slot, true);
        engine.work += staying / WARP;
    }
    bool wins = ~highest == warp_min_wide(~highest);
    chosen = warp_max(wins ? chosen : 0);
    return chosen == staying ? NONE : chosen;
}

DEVICE int choose(Engine& engine, const Agent& agent, Turn turn) {
    if (CHOICE == ANY) return any_vacancy(engine, agent, turn);
    if (CHOICE == NEAREST) return nearest_satisfying(engine, agent, turn);
    if (CHOICE == LOGIT) return logit_choice(engine, agent, turn);
    return best_candidate(engine, agent, turn);
}
