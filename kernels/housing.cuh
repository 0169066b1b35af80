// What a home is worth apart from its neighbors, and whether it is closed. Reads beside backends/cpu/step/housing.py.
//
// The replicas of a batch read one copy of the maps.

DEVICE int value_at(const Engine& engine, int group, int cell) {
    return __ldg(engine.batch.maps + (__ldg(engine.rules.housing.value_start + group) + cell));
}

// What an open home adds to a level.
DEVICE int worth_at(const Engine& engine, int group, int cell) {
    return HAS_VALUES ? value_at(engine, group, cell) * engine.rules.housing.value_weight >> VALUE_SHIFT : 0;
}

DEVICE bool is_too_dear(const Engine& engine, int group, Site site) {
    const Housing& terms = engine.rules.housing;
    i64 price = __ldg(engine.batch.maps + (terms.price_start + site.cell)), income = __ldg(terms.income + group);
    int neighbors = HAS_FEEDBACK ? sum_of(site.neighbors) : 0;
    if (!neighbors) return price * terms.fixed_unit > income;
    i64 shares = 0;
#pragma unroll
    for (int other = 0; other < GROUPS; other++) shares += site.neighbors.of[other] * terms.share[other];
    return shares > neighbors * (income - price * terms.own_unit);
}

DEVICE bool is_closed(const Engine& engine, int group, Site site) {
    return MAY_CLOSE && (value_at(engine, group, site.cell) < 0) | is_too_dear(engine, group, site);
}
