// Whose turn comes next. Reads beside backends/cpu/step/orders.py.
//
// The shuffled and the listed order take turns from the queue, and `now` is the key and the cell of the present one.
// The drawn order draws cells as it goes. There `now` counts the turns taken, and holds the number of the last draw.

constexpr bool HAS_QUEUE = TURN_ORDER != DRAWN;

struct Turn {
    int home;
    bool is_restless;
    int number;  // that its draws go by: the cell, or in the drawn order the number of the draw
    u64 candidate_stream;
    bool is_forced;  // to accept any offer
};

DEVICE u64 draw_for(const Engine& engine, int purpose, u64 index) {
    return draw(open_stream(engine.key(), engine.step, purpose), index);
}

DEVICE bool is_forced(const Engine& engine, int number) {
    return IS_FORCED && draw_for(engine, FORCED, number) >> 1 < engine.rules.forced_chance;
}

// Whether an agent of this color who would try in the turn with this number does so.
DEVICE bool is_mobile(const Engine& engine, int color, int number) {
    return !HAS_MOBILITY || draw_for(engine, MOBILITY, number) >> 1 < engine.rules.mobility[group_of(color)];
}

// The listed order asks that as the list is made, and the others ask in the turn.
DEVICE bool gets_listed(const Engine& engine, int color, int cell) {
    return TURN_ORDER != LISTED || is_mobile(engine, color, cell);
}

DEVICE bool takes_its_turn(const Engine& engine, const Agent& agent, Turn turn) {
    return TURN_ORDER == LISTED || is_mobile(engine, agent.color, turn.number);
}

DEVICE void open_streams(Engine& engine) {
    engine.order_stream = open_stream(engine.key(), engine.step, ORDER);
    engine.candidate_stream = open_stream(engine.key(), engine.step, CANDIDATES);
}

// If all are restless, nobody joins the queue. Then the lanes can hold the next 32 turns, and judge a trade each.
DEVICE bool trades_in_lanes(const Engine& engine) { return RELOCATION != VACANCY && engine.rules.all_restless; }

DEVICE void queue_restless(Engine& engine) {
    u64 stream = open_stream(engine.key(), engine.step, RESTLESS);
    for (int start = 0, number = lane(); start < engine.layout.cells; number += WARP) {
        int gap = restless_gap(stream, number, engine.rules.gap_table);
        int end = start + sum_up_to_lane(gap + (gap != LONG_GAP)), cell = end - 1;
        int color = gap != LONG_GAP && cell < engine.layout.cells ? look_at(engine, cell).color : VACANT;
        if (color != VACANT && gets_listed(engine, color, cell)) {
            set_bit(engine.marked(), cell);
            u32 key = order_key(engine.order_stream, cell);
            if (number < WARP && !trades_in_lanes(engine)) engine.held = {int(key), cell};
            else enqueue(engine, cell, key);
        }
        start = from_lane(end, WARP - 1);
        engine.work++;
    }
}

// Under the listed order all are marked as the step begins. Only the dissatisfied are let off, and may join the queue.
DEVICE void list_dissatisfied(Engine& engine) {
    for (int word = lane(); word < engine.layout.cell_words; word += WARP) {
        for (u32 bits = engine.watched()[word]; bits; bits &= bits - 1) {
            Agent agent = agent_at(engine, first_lane(bits) * engine.layout.cell_words + word);
            bool would_try = agent.color != VACANT && is_dissatisfied(agent);
            if (would_try && gets_listed(engine, agent.color, agent.home)) clear_bit(engine.marked(), agent.home);
        }
    }
    __syncwarp();
}

DEVICE void begin_step(Engine& engine) {
    engine.step++;
    open_streams(engine);
    if (!HAS_QUEUE) {
        engine.now = {0, NONE};
        return;
    }
    open_queue(engine);
    if (TURN_ORDER == LISTED) list_dissatisfied(engine);
    if (engine.rules.restless_per_step) queue_restless(engine);
    __syncwarp();
    int admitted = engine.rules.all_restless ? UNREACHABLE : NONE;  // at m = 1 everyone is in the queue
    for (int table = 0; table < table_count(engine); table++) engine.admitted.set(table, for_all(admitted));
}

// The one that `take_earliest` has found.
DEVICE Turn queued_turn(const Engine& engine, bool is_restless) {
    int home = engine.now.cell;
    return {home, is_restless, home, engine.candidate_stream, is_forced(engine, home)};
}

// An agent may have several turns at one cell, so each has a stream of its own. The cell may hold no agent.
DEVICE Turn drawn_turn(const Engine& engine, int number, u64 restless_stream) {
    int home = __umul64hi(draw(engine.order_stream, number), engine.layout.cells);
    bool is_restless = engine.rules.all_restless || draw(restless_stream, number) >> 1 < engine.rules.move_chance;
    return {home, is_restless, number, substream(engine.candidate_stream, number), is_forced(engine, number)};
}
