// A move, and what follows from it. Reads beside `move` in backends/cpu/step.py.

// All but the planes. One lane does this alone.
DEVICE void hand_over(Engine& engine, const Agent& agent, int slot, int destination) {
    engine.vacancies()[slot] = agent.home;
    if (CHOICE == NEAREST) engine.slots()[agent.home] = slot;
    engine.tolerance_class()[destination] = agent.tolerance_class;
    engine.tolerance_class()[agent.home] = 0;
    if (HAS_QUEUE) set_bit(engine.marked(), destination);
    atomicAdd(engine.moves() + agent.tolerance_class, 1ull);
}

DEVICE void note_a_move(Engine& engine) {
    engine.last_move_step = engine.step;
    engine.wasted = max(engine.wasted, 0);
    __syncwarp();
}

DEVICE Look look_around(const Engine& engine, Place center, int index) {
    Place place = place_around(engine, center, index);
    return look_from(engine, cell_at(engine, place), look_at(engine, place));
}

// A lane takes the same cell of both windows. It looks at both before it branches, so that their loads overlap.
DEVICE void notice_changes(Engine& engine, Place from, Place to) {
#pragma unroll 1
    for (int first = 0; first < WINDOW; first += WARP) {
        int index = min(first + lane(), WINDOW - 1);
        Look left = look_around(engine, from, index), entered = look_around(engine, to, index);
        Agent left_agent = agent_in(engine, left), entered_agent = agent_in(engine, entered);
        notice_vacancies(engine, left, entered);
        if (HAS_QUEUE) notice_agent(engine, left_agent), notice_agent(engine, entered_agent);
    }
    engine.work += WINDOW * WINDOW_SIDE / 256;
    __syncwarp();
}

DEVICE void move(Engine& engine, const Agent& agent, int slot) {
    int destination = engine.vacancies()[slot];
    Place from = place_of(engine.layout, agent.home), to = place_of(engine.layout, destination);
    __syncwarp();
    flip_both(engine, from, to, agent.color);
    if (lane() == 0) hand_over(engine, agent, slot, destination);
    note_a_move(engine);
    if (HAS_QUEUE || !best_is_enough(engine)) notice_changes(engine, from, to);
}
