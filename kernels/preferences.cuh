// What a cell is worth to an agent, and the least offer that would move it. Reads beside backends/cpu/preferences.py.

struct Agent {
    int home, color, tolerance_class;
    int table;               // which of the point's tables of levels it reads
    int floor, need, level;  // the last is that of its home
};

DEVICE int table_count(const Engine& engine) { return ONE_TABLE ? 1 : engine.rules.table_count; }

DEVICE int table_at(const Engine& engine, u32 cell) {
    return ONE_TABLE ? 0 : __ldg(engine.class_rules->table_of_class + engine.tolerance_class()[cell]);
}

DEVICE ByColor levels_at(const Engine& engine, Site site, int table) {
    const int2* levels = engine.first_table;
    if (!ONE_TABLE) levels = (const int2*)(engine.batch.levels + __ldg(engine.class_rules->table_start + table));
    int2 both = __ldg(levels + u32(site.blue * WINDOW + site.green));
    return {both.x, both.y};
}

// A cell, what is seen from it, and the levels of that in the table of whoever lives there.
struct Look {
    int cell;
    Site site;
    ByColor levels;
};

DEVICE Look look_from(const Engine& engine, int cell, Site site) {
    return {cell, site, levels_at(engine, site, table_at(engine, cell))};
}

// Where no agent lives, the result is still safe to look up.
DEVICE Agent agent_in(const Engine& engine, const Look& look) {
    u32 tolerance_class = engine.tolerance_class()[u32(look.cell)];
    int2 floor_and_need = __ldg((const int2*)engine.class_rules->floor_and_need + tolerance_class);
    return {look.cell, look.site.color, int(tolerance_class), table_at(engine, look.cell),
            floor_and_need.x, floor_and_need.y, look.levels[look.site.color]};
}

DEVICE Agent agent_at(const Engine& engine, int cell, Site site) {
    return agent_in(engine, look_from(engine, cell, site));
}

DEVICE Agent agent_at(const Engine& engine, int cell) { return agent_at(engine, cell, look_at(engine, cell)); }

// What a place is worth to an agent who would move there. `site` is what is seen from it now.
DEVICE int level_for(const Engine& engine, const Agent& agent, Place place, Site site) {
    if (!COUNTS_ITSELF && are_neighbors(engine, place, place_of(engine.layout, agent.home)))
        site = without_a_friend(site, agent.color);
    return levels_at(engine, site, agent.table)[agent.color];
}

DEVICE int level_for(const Engine& engine, const Agent& agent, int cell) {
    Place place = place_of(engine.layout, cell);
    return level_for(engine, agent, place, look_at(engine, place));
}

DEVICE bool is_dissatisfied(const Agent& agent) { return agent.level < agent.need; }

// Whether it tries without being restless.
DEVICE bool has_cause_to_try(const Engine& engine, const Agent& agent) {
    return TURN_ORDER == LISTED ? !has_bit(engine.marked(), agent.home) : is_dissatisfied(agent);
}

// The least offer that might move it.
DEVICE int wish_of(const Agent& agent) {
    if (TAKES_ANYTHING) return 0;
    // A cold logit also takes what is only as good as home.
    if (CHOICE == LOGIT) return agent.level > agent.floor ? min(agent.level, agent.need) : 0;
    return min(max(agent.level, agent.floor) + 1, agent.need);
}
