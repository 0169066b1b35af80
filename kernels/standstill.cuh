// Whether anyone can still move. Reads beside backends/cpu/standstill.py.

// Then an exact `best` is on offer to every agent of its outlook.
constexpr bool HOPE_SUFFICES = COUNTS_ITSELF || TAKES_ANYTHING;

DEVICE bool is_wish_met(Engine& engine, const Agent& agent) {
    bool is_met = false;
#pragma unroll 1
    for (int slot = lane(); slot < engine.vacancy_count; slot += WARP)
        is_met |= offered(engine, agent, slot) >= wish_of(agent);
    engine.work += u32(engine.vacancy_count) / (4 * WARP);
    return ballot(is_met);
}

DEVICE bool anyone_can_move(Engine& engine) {
    if (!engine.vacancy_count) return false;
    refresh_best(engine);
    if (HAS_QUEUE && HOPE_SUFFICES && !engine.rules.restless_per_step) {
        bool is_found = false;
        review_all(engine, [&](const Agent& agent) { is_found |= is_dissatisfied(agent) && has_hope(engine, agent); });
        return ballot(is_found);
    }
    for (int first = 0; first < engine.layout.cells; first += WARP) {
        Agent agent = agent_at(engine, min(first + lane(), engine.layout.cells - 1));
        bool may_try = agent.color != VACANT && (is_dissatisfied(agent) || engine.rules.restless_per_step);
        for (u32 hopeful = ballot(may_try && has_hope(engine, agent)); hopeful; hopeful &= hopeful - 1)
            if (HOPE_SUFFICES || is_wish_met(engine, agent_at(engine, from_lane(agent.home, first_lane(hopeful)))))
                return true;
        engine.work += first % (4 * WARP) == 0;
    }
    return false;
}
