// What the vacancies offer. Reads beside backends/cpu/step/offers.py.
//
// `best` bounds the level that any vacancy offers to each outlook, as far as anyone needs more. Moves only raise it,
// so it grows stale, and it is made exact again when searches have been in vain.

constexpr int NO_OFFER = MAY_CLOSE ? CLOSED : 0;

// What `offer_at` costs, against one level of the paper's rule.
constexpr int COST_OF_AN_OFFER =
    GROUPS * (1 + HAS_ATTITUDES + HAS_VALUES + MAY_CLOSE + HAS_FEEDBACK) * (COUNTS_ITSELF ? 1 : 2);

// The most that a vacancy is worth to any agent who reads this table, even one beside it that leaves itself out.
DEVICE ByColor offer_at(const Engine& engine, Site site, int table) {
    ByColor levels = levels_at(engine, site, table);
    auto beside = [&](int group) { return level_at(engine, without_a_friend(site, BLUE + group), table, BLUE + group); };
    if (!COUNTS_ITSELF) levels = higher(levels, by_group(beside));
    return by_group([&](int group) { return offer_of(engine, BLUE + group, site.cell, levels.of[group]); });
}

DEVICE int best_for(const Engine& engine, const Agent& agent) {
    return ALL_ARE_HOPEFUL ? 0 : engine.best[agent.table][agent.color];
}

// Whether some vacancy may meet its wish.
DEVICE bool has_hope(const Engine& engine, const Agent& agent) { return wish_of(engine, agent) <= best_for(engine, agent); }

// Each lane brings two cells whose view may have changed.
DEVICE void notice_vacancies(Engine& engine, const Look& first, const Look& second) {
    if (ALL_ARE_HOPEFUL) return;
    for (int table = 0; table < table_count(engine); table++) {
        auto offer_in = [&](const Look& look) {
            bool is_known = ONE_TABLE && COUNTS_ITSELF && ARE_PAIRED;
            ByColor offer = is_known ? look.levels : offer_at(engine, look.site, table);
            return look.site.color == VACANT ? offer : for_all(NO_OFFER);
        };
        ByColor best = engine.best[table], offered = higher(offer_in(first), offer_in(second));
        if (ballot(exceeds(offered, best)))
            engine.best.set(table, higher(best, warp_max(offered)));
    }
    engine.work += table_count(engine) * COST_OF_AN_OFFER / 16;
}

// Whether no higher `best` would give anyone more hope.
DEVICE bool best_is_enough(const Engine& engine) {
    bool falls_short = false;
    for (int table = 0; !ALL_ARE_HOPEFUL && table < table_count(engine); table++)
        falls_short |= exceeds(for_all(engine.highest_need), engine.best[table]);
    return !falls_short;
}

// Make `best` exact.
DEVICE void refresh_best(Engine& engine) {
    for (int table = 0; table < table_count(engine); table++) {
        ByColor best = for_all(ALL_ARE_HOPEFUL ? 0 : NO_OFFER);
#pragma unroll 1
        for (int slot = lane(); !ALL_ARE_HOPEFUL && slot < engine.vacancy_count; slot += WARP)
            best = higher(best, offer_at(engine, look_at(engine, engine.vacancies()[slot]), table));
        engine.best.set(table, warp_max(best));
    }
    engine.wasted = NONE;
    engine.work += u32(table_count(engine) * (engine.vacancy_count + WARP)) / (4 * WARP) * (1 + COST_OF_AN_OFFER / 8);
}

// Count a search of so many draws. A refresh is due once it costs no more than the searches that a stale `best` may
// have misled. A draw costs about as much as two looks at a vacancy.
DEVICE void refresh_if_due(Engine& engine, int draws) {
    if (ALL_ARE_HOPEFUL || engine.wasted == NONE) return;
    engine.wasted += draws;
    if (2 * engine.wasted >= table_count(engine) * engine.vacancy_count) refresh_best(engine);
}
