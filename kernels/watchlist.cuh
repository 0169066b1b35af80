// The dissatisfied agents, as a bit per cell. Reads beside backends/cpu/watchlist.py.

// Call `visit(cell, color, wanted level)` for each dissatisfied agent, and stop watching all other cells.
// The lanes take the words in turn.
template <class Visit>
DEVICE void review_all(Engine& engine, Visit visit) {
    int reviewed = 0;
    for (int word = lane(); word < engine.layout.cell_words; word += WARP) {
        u32 kept = 0;
        for (u32 bits = engine.watched()[word]; bits; bits &= bits - 1, reviewed++) {
            int bit = __ffs(bits) - 1, cell = word * WARP + bit;
            Site site = look_at(engine, cell);
            int level = level_at(engine, site, site.color), need = need_at(engine, cell);
            if (site.color == VACANT || level >= need) continue;
            kept |= 1u << bit;
            visit(cell, site.color, wanted_level(level, need));
        }
        engine.watched()[word] = kept;
    }
    engine.work += warp_max(reviewed) / 4 + engine.layout.cell_words / (8 * WARP);
    __syncwarp();
}

// Queue the agents whose wish `best` has come to meet.
DEVICE void admit_hopeful(Engine& engine) {
    review_all(engine, [&](int cell, int color, int wanted) {
        if (wanted > engine.admitted[color] && wanted <= engine.best[color]) enqueue(engine, cell);
    });
    engine.admitted = {max(engine.admitted.blue, engine.best.blue), max(engine.admitted.green, engine.best.green)};
}

DEVICE int count_dissatisfied(Engine& engine) {
    int count = 0;
    review_all(engine, [&](int, int, int) { count++; });
    return warp_sum(count);
}

DEVICE bool anyone_hopeful(Engine& engine) {
    bool found = false;
    review_all(engine, [&](int, int color, int wanted) { found |= wanted <= engine.best[color]; });
    return ballot(found);
}
