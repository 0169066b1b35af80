// The dissatisfied agents, as a bit per cell. Reads beside backends/cpu/watchlist.py.

// The dissatisfied lie close together. So neighboring cells go to different words, which different lanes take.
DEVICE void watch(Engine& engine, int cell) {
    int bit = divide(cell, engine.layout.by_cell_words);
    atomicOr(engine.watched() + (cell - bit * engine.layout.cell_words), 1u << bit);
}

// Call `visit(cell, color, wanted level)` for each dissatisfied agent, and stop watching all other cells.
// A lane goes on to its next word at once, without waiting for the others to finish theirs.
template <class Visit>
DEVICE void review_all(Engine& engine, Visit visit) {
    int reviewed = 0;
    u32 bits = 0;
    for (int word = lane() - WARP, last = engine.layout.cell_words - WARP, more = true; more; reviewed++) {
        if (!bits && word < last) bits = engine.watched()[u32(word += WARP)];
        u32 own = bits & -bits;
        bits ^= own;
        more = ballot(bits || word < last);
        if (!own) continue;
        int cell = (31 - __clz(own)) * engine.layout.cell_words + word;
        Site site = look_at(engine, cell);
        int level = level_for(engine, site, site.color, engine.tolerance_class()[cell]), need = need_at(engine, cell);
        if (site.color == VACANT || level >= need) engine.watched()[word] ^= own;
        else visit(cell, site.color, wanted_level(level, need));
    }
    engine.work += reviewed >> 2;
    __syncwarp();
}

// Queue the agents whose wish `best` has come to meet.
DEVICE void admit_hopeful(Engine& engine) {
    review_all(engine, [&](int cell, int color, int wanted) {
        if (wanted > engine.admitted[color] && wanted <= engine.best[color]) enqueue_if_ahead(engine, cell);
    });
    engine.admitted = higher(engine.admitted, engine.best);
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
