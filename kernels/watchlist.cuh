// The dissatisfied agents, as a bit per cell. Reads beside backends/cpu/step/watchlist.py.
//
// An agent is *hopeful* if its wish is no higher than the best offer. The hopeful are *admitted* to the queue.

// The dissatisfied lie close together. So neighboring cells go to different words, which different lanes take.
DEVICE void watch(Engine& engine, int cell) {
    int bit = divide(cell, engine.layout.by_cell_words);
    atomicOr(engine.watched() + (cell - bit * engine.layout.cell_words), 1u << bit);
}

// Call `visit(agent)` for each agent who is dissatisfied or has cause to try, and stop watching all other cells.
// A lane goes on to its next word at once, without waiting for the others to finish theirs.
template <class Visit>
DEVICE void review_all(Engine& engine, Visit visit) {
    int reviewed = 0;
    u32 bits = 0;
    for (int word = lane() - WARP, last = engine.layout.cell_words - WARP, more = true; more; reviewed++) {
        if (!bits && word < last) bits = engine.watched()[u32(word += WARP)];
        u32 lowest = bits & -bits;
        bits ^= lowest;
        more = ballot(bits || word < last);
        if (!lowest) continue;
        Agent agent = agent_at(engine, (31 - __clz(lowest)) * engine.layout.cell_words + word);
        if (agent.color != VACANT && (is_dissatisfied(agent) || has_cause_to_try(engine, agent))) visit(agent);
        else engine.watched()[word] ^= lowest;
    }
    engine.work += reviewed >> 2;
    __syncwarp();
}

DEVICE bool is_admitted(const Engine& engine, const Agent& agent) {
    return wish_of(engine, agent) <= engine.admitted[agent.table][agent.color];
}

// Take in a cell whose view has changed. Lanes may call this apart.
DEVICE void notice_agent(Engine& engine, const Agent& agent) {
    if (agent.color == VACANT || !is_dissatisfied(agent)) return;
    watch(engine, agent.home);
    if (is_admitted(engine, agent)) enqueue_if_ahead(engine, agent.home);
}

// Queue the agents whose wish `best` has come to meet.
DEVICE void admit_hopeful(Engine& engine) {
    bool has_risen = false;
    for (int table = 0; table < table_count(engine); table++)
        has_risen |= exceeds(engine.best[table], engine.admitted[table]);
    if (!has_risen) return;
    review_all(engine, [&](const Agent& agent) {
        if (!is_admitted(engine, agent) && has_hope(engine, agent)) enqueue_if_ahead(engine, agent.home);
    });
    for (int table = 0; table < table_count(engine); table++)
        engine.admitted.set(table, higher(engine.admitted[table], engine.best[table]));
}
