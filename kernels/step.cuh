// One step, under any rule. Reads beside backends/cpu/step/step.py.
//
// The result is that of agents who move strictly one at a time. The lanes share the work of a single turn, and
// under the drawn order they also take turns together where that changes nothing.

DEVICE bool try_to_move(Engine& engine, Turn turn) {
    // Most who were admitted as hopeful have lost hope by their turn, so they look at home before they draw.
    Glance seen;
    if (GLANCES && turn.is_restless) {
        seen = glance(engine, turn);
    } else {
        seen = {agent_at(engine, turn.home), NONE};
        if (!turn.is_restless && !has_cause_to_try(engine, seen.agent)) return false;
    }
    const Agent& agent = seen.agent;
    if (!takes_its_turn(engine, agent, turn) || !may_move(engine, agent, turn)) return false;
    int slot = seen.slot != NONE ? seen.slot : choose(engine, agent, turn);
    if (slot == NONE) return false;
    move(engine, agent, slot);
    return true;
}

DEVICE bool try_to_trade(Engine& engine, Turn turn) {
    Agent agent = agent_at(engine, turn.home);
    if (!turn.is_restless && !has_cause_to_try(engine, agent)) return false;
    if (!takes_its_turn(engine, agent, turn)) return false;
    Agent successor = draw_successor(engine, agent, turn);
    engine.work += work_of_a_draw(engine);
    if (!is_made(engine, agent, successor, turn)) return false;
    trade(engine, agent, successor);
    return true;
}

// Returns whether the agent moved.
DEVICE bool take_turn(Engine& engine, Turn turn) { return TRADES ? try_to_trade(engine, turn) : try_to_move(engine, turn); }

DEVICE bool take_queued_turns(Engine& engine, int budget) {
    do {
        admit_hopeful(engine);
        bool is_restless;
        do {  // only a move can raise hopes
            if (!take_earliest(engine, is_restless)) return true;
            engine.work++;
        } while (!take_turn(engine, queued_turn(engine, is_restless)) && engine.work < budget);
    } while (engine.work < budget);
    release_held(engine);
    return false;
}

DEVICE bool take_trades_in_lanes(Engine& engine, int budget) {
    int held = 0;
    do {
        for (; held < WARP; held++) {
            TopEntries top = top_entries(engine);
            u32 key = warp_min(top.lowest);
            if (key == NO_KEY) break;
            take_from_tree(engine, top, key);
            if (lane() == held) engine.held = engine.now;
        }
        if (!held) return true;
        held = take_held_trades(engine, held);
    } while (engine.work < budget);
    release_held(engine);
    return false;
}

DEVICE void take_next_drawn(Engine& engine, Turn turn) {
    engine.now = {engine.now.key + 1, engine.now.cell + 1};
    engine.work++;
    take_turn(engine, turn);
}

// Each lane brings one. In a city runs are short, so these draws serve for several.
DEVICE void take_city_turns(Engine& engine, Turn turn, int budget) {
    bool all_need_the_warp = !TRADES && engine.rules.all_restless;
    u32 left = ALL_LANES;
    engine.work++;
    do {
        u32 next = all_need_the_warp ? pass_over_vacancies(engine, turn, left) : take_run(engine, turn, left);
        if (!next) return;
        take_next_drawn(engine, from_lane(turn, first_lane(next)));
        left = ~(2 * next - 1);
        __syncwarp();
    } while (left && engine.now.key < engine.rules.agents && engine.work < budget);
}

DEVICE bool take_drawn_turns(Engine& engine, int budget) {
    u64 restless_stream = open_stream(engine.key(), engine.step, DRAWN_RESTLESS);
    while (engine.now.key < engine.rules.agents) {
        Turn turn = drawn_turn(engine, engine.now.cell + 1 + lane(), restless_stream);
        if (IS_CITY) take_city_turns(engine, turn, budget);
        else if (take_run(engine, turn, ALL_LANES))
            take_next_drawn(engine, drawn_turn(engine, engine.now.cell + 1, restless_stream));
        __syncwarp();
        if (engine.work >= budget) return false;
    }
    return true;
}

// Take the step's remaining turns, and at least one. Returns false if the budget ran out first.
DEVICE bool take_turns(Engine& engine, int budget) {
    if (!HAS_QUEUE) return take_drawn_turns(engine, budget);
    return trades_in_lanes(engine) ? take_trades_in_lanes(engine, budget) : take_queued_turns(engine, budget);
}
