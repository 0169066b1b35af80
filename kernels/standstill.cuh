// Whether anyone can still move. Reads beside backends/cpu/step/standstill.py.

// Then an exact `best` is on offer to every agent of its outlook.
constexpr bool HOPE_SUFFICES = !TRADES && !BY_DISTANCE && !GOES_BY_SCORE && (ALL_ARE_HOPEFUL ? !MAY_CLOSE : COUNTS_ITSELF);

// Visit the vacancies within reach, a lane each.
template <class Visit>
DEVICE void for_pool(Engine& engine, int home, Visit visit) {
#pragma unroll 1
    for (int index = lane(); index < pool_size(engine); index += WARP) {
        int slot = slot_in_pool(engine, home, index);
        if (slot != NONE) visit(slot);
    }
    engine.work += u32(pool_size(engine)) / (4 * WARP);
}

DEVICE bool is_wish_met(Engine& engine, const Agent& agent) {
    int highest = CLOSED;
    for_pool(engine, agent.home, [&](int slot) {
        if (offered(engine, agent, slot) >= wish_of(engine, agent)) highest = max(highest, ranked(engine, agent, slot));
    });
    highest = warp_max(highest);
    if (!GOES_BY_SCORE || highest == CLOSED) return highest != CLOSED;
    // It is taken only if all that score higher can be left out of the candidates.
    int within_reach = 0, higher = 0;
    for_pool(engine, agent.home, [&](int slot) { within_reach++, higher += ranked(engine, agent, slot) > highest; });
    return int(warp_sum(higher)) <= max(0, int(warp_sum(within_reach)) - engine.candidates);
}

DEVICE bool has_a_newcomer(const Engine& engine, const Agent& agent) {
    bool is_found = false;
#pragma unroll 1
    for (int number = 0; number < GROUPS - 1; number++) is_found |= may_be_agreed(engine, agent, newcomer(agent, number));
    return is_found;
}

// Agents who are alike fare alike. So one whom nobody would swap with is remembered here, and spares its likes the search.
DEVICE int& futile_like(const Engine& engine, const Agent& agent) {
    ByColor neighbors = look_at(engine, agent.home).neighbors;
    u32 signature = agent.tolerance_class * GROUPS + agent.color;
#pragma unroll
    for (int group = 0; group < GROUPS; group++) signature = signature * 331 + neighbors.of[group];
    return engine.futile()[signature % (REMEMBERED_AGENTS - 3)];
}

DEVICE bool is_known_futile(const Engine& engine, const Agent& agent) {
    int other = futile_like(engine, agent);
    if (other == NONE || engine.tolerance_class()[other] != agent.tolerance_class) return false;
    Site ours = look_at(engine, agent.home), theirs = look_at(engine, other);
    bool differ = exceeds(ours.neighbors, theirs.neighbors) || exceeds(theirs.neighbors, ours.neighbors);
    return ours.color == theirs.color && !differ;
}

DEVICE bool has_a_partner(Engine& engine, const Agent& agent) {
    if (is_known_futile(engine, agent)) return false;
    bool any_would = false;
    for (int first = 0; first < engine.layout.cells; first += WARP, engine.work++) {
        Agent other = agent_at(engine, min(first + lane(), engine.layout.cells - 1));
        bool would = other.color != VACANT && other.color != agent.color && may_be_agreed(engine, agent, other);
        if (ballot(would && !are_neighbors(engine, agent.home, other.home))) return true;
        any_would |= would;
    }
    bool is_futile = !ballot(any_would);
    __syncwarp();
    if (is_futile && lane() == 0) futile_like(engine, agent) = agent.home;
    __syncwarp();
    return false;
}

// What one lane can tell of an agent who may try. Unless that suffices, the whole warp then makes sure.
DEVICE bool may_have_a_chance(const Engine& engine, const Agent& agent) {
    if (RELOCATION == FLIP) return has_a_newcomer(engine, agent);
    return RELOCATION == SWAP ? !is_known_futile(engine, agent) : has_hope(engine, agent);
}

DEVICE bool has_a_chance(Engine& engine, int home) {
    if (HOPE_SUFFICES || RELOCATION == FLIP) return true;
    Agent agent = agent_at(engine, home);
    return RELOCATION == SWAP ? has_a_partner(engine, agent) : is_wish_met(engine, agent);
}

DEVICE bool ever_tries(const Engine& engine, const Agent& agent) {
    return !HAS_MOBILITY || engine.rules.mobility[group_of(agent.color)] != 0;
}

enum Finding { SOMEONE_CAN_MOVE, NOBODY_CAN_MOVE, OUT_OF_BUDGET };

// It may take several launches. `now` holds the last cell that has been judged, and is NONE at first.
DEVICE Finding look_for_a_mover(Engine& engine, int budget) {
    if (!TRADES && !engine.vacancy_count) return NOBODY_CAN_MOVE;
    if (engine.now.cell == NONE) {
        __syncwarp();
        if (RELOCATION == SWAP) warp_fill((u32*)engine.futile(), (u32)NONE, REMEMBERED_AGENTS);
        __syncwarp();
        refresh_best(engine);
    }
    if (HAS_QUEUE && HOPE_SUFFICES && !engine.rules.restless_per_step) {
        bool is_found = false;
        review_all(engine, [&](const Agent& agent) {
            is_found |= is_dissatisfied(agent) && ever_tries(engine, agent) && has_hope(engine, agent);
        });
        return ballot(is_found) ? SOMEONE_CAN_MOVE : NOBODY_CAN_MOVE;
    }
    for (int first = engine.now.cell + 1; first < engine.layout.cells; first += WARP) {
        Agent agent = agent_at(engine, min(first + lane(), engine.layout.cells - 1));
        bool may_try = agent.color != VACANT && (is_dissatisfied(agent) || engine.rules.restless_per_step);
        may_try = may_try && ever_tries(engine, agent);
        for (u32 hopeful = ballot(may_try && may_have_a_chance(engine, agent)); hopeful; hopeful &= hopeful - 1) {
            engine.now.cell = from_lane(agent.home, first_lane(hopeful));
            if (has_a_chance(engine, engine.now.cell)) return SOMEONE_CAN_MOVE;
            if (++engine.work >= budget) return OUT_OF_BUDGET;
        }
        engine.now.cell = first + WARP - 1;
        if (++engine.work >= budget) return OUT_OF_BUDGET;
    }
    return NOBODY_CAN_MOVE;
}
