// A move, and what follows from it. Reads beside backends/cpu/step/moves.py.

// For a move or a swap. Origins stay in global memory, so that as many replicas are resident as without them.
DEVICE void exchange_origins(Engine& engine, int cell, int other) {
    if (!TRACKS) return;
    int ours = engine.origin()[cell];
    engine.origin()[cell] = TRADES ? engine.origin()[other] : NO_ORIGIN;
    engine.origin()[other] = ours;
}

// All but the colors. One lane does this alone. A vacancy keeps the class of its last resident.
DEVICE void hand_over(Engine& engine, const Agent& agent, int slot, int destination) {
    engine.vacancies()[slot] = agent.home;
    if (HAS_SLOTS) engine.slots()[agent.home] = slot;
    engine.tolerance_class()[destination] = agent.tolerance_class;
    if (HAS_QUEUE) set_bit(engine.marked(), destination);
    atomicAdd(engine.moves() + agent.tolerance_class, 1ull);
    exchange_origins(engine, agent.home, destination);
}

// The same for a trade. Each home keeps its turn, if that is still to come.
DEVICE void hand_over(Engine& engine, const Agent& agent, const Agent& successor) {
    engine.tolerance_class()[agent.home] = successor.tolerance_class;
    atomicAdd(engine.moves() + successor.tolerance_class, 1ull);
    if (RELOCATION == FLIP && TRACKS) engine.origin()[agent.home] = NO_ORIGIN;
    if (RELOCATION == FLIP) return;
    exchange_origins(engine, agent.home, successor.home);
    engine.tolerance_class()[successor.home] = agent.tolerance_class;
    atomicAdd(engine.moves() + agent.tolerance_class, 1ull);
}

DEVICE void note_a_move(Engine& engine) {
    engine.last_move_step = engine.step;
    engine.wasted = max(engine.wasted, 0);
    __syncwarp();
}

DEVICE Look look_around(const Engine& engine, Place center, int index) {
    Place place = place_around(engine, center, index);
    return look_from(engine, cell_at(engine.layout, place), look_at(engine, place));
}

// A lane takes the same cell of both windows. It looks at both before it branches, so that their loads overlap.
DEVICE void notice_changes(Engine& engine, Place from, Place to) {
    int places = IS_CITY ? max(viewers_of(engine, from.x).count, viewers_of(engine, to.x).count) + 1 : WINDOW;
#pragma unroll 1
    for (int first = 0; first < places; first += WARP) {
        int index = min(first + lane(), places - 1);
        Look left = look_around(engine, from, index), entered = look_around(engine, to, index);
        Agent left_agent = agent_in(engine, left), entered_agent = agent_in(engine, entered);
        if (!best_is_enough(engine)) notice_vacancies(engine, left, entered);
        if (HAS_QUEUE) notice_agent(engine, left_agent), notice_agent(engine, entered_agent);
    }
    engine.work += IS_CITY ? places / (2 * WARP) : WINDOW * WINDOW_SIDE / 256;
    __syncwarp();
}

DEVICE void move(Engine& engine, const Agent& agent, int slot) {
    int destination = engine.vacancies()[slot];
    Place from = place_of(engine.layout, agent.home), to = place_of(engine.layout, destination);
    __syncwarp();
    exchange_colors(engine, from, to, agent.color, VACANT);
    if (lane() == 0) hand_over(engine, agent, slot, destination);
    note_a_move(engine);
    if (HAS_QUEUE || !best_is_enough(engine)) notice_changes(engine, from, to);
}

DEVICE void trade(Engine& engine, const Agent& agent, const Agent& successor) {
    Place from = place_of(engine.layout, agent.home), to = place_of(engine.layout, successor.home);
    __syncwarp();
    exchange_colors(engine, from, to, agent.color, successor.color);
    if (lane() == 0) hand_over(engine, agent, successor);
    note_a_move(engine);
    if (HAS_QUEUE && !engine.rules.all_restless) notice_changes(engine, from, to);
}
