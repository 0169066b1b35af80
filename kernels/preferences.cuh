// What a cell is worth to an agent, and the least offer that would move it. Reads beside backends/cpu/step/preferences.py.

struct Agent {
    int home, color, tolerance_class;
    int table;               // which of the point's tables of levels it reads
    int floor, need;
    int level, score;  // of its home
};

// Whether one load gives the levels of all groups.
constexpr bool ARE_PAIRED = GROUPS == 2 && !HAS_ATTITUDES && !MAY_CLOSE;

DEVICE int table_count(const Engine& engine) { return ONE_TABLE ? 1 : engine.rules.table_count; }

// Where no agent lives it is still some group.
DEVICE int group_of(int color) { return max(color - BLUE, 0); }

// An agent's worth has this number plus its class: see model/rules.py.
DEVICE u32 first_worth(const Engine& engine, int color) {
    return HAS_OWN_UTILITIES ? __ldg(engine.class_rules->first_worth + group_of(color)) : 0;
}

DEVICE int table_at(const Engine& engine, u32 cell, int color) {
    return ONE_TABLE ? 0 : __ldg(engine.class_rules->table_of_worth + first_worth(engine, color) + engine.tolerance_class()[cell]);
}

// Blue's level and green's, for these neighbors. Of more groups, each reads the table as blue.
DEVICE int2 table_entry(const Engine& engine, int table, int blue, int green) {
    const int2* levels = engine.first_table;
    if (!ONE_TABLE) levels = (const int2*)(engine.batch.levels + __ldg(engine.class_rules->table_start + table));
    return __ldg(levels + u32(blue * TABLE_SIDE + green));
}

// Under attitudes a table has only the cases that occur: see model/worths.py.
DEVICE int weighted_entry(const Engine& engine, int table, int friends, int all) {
    const int* levels = engine.batch.levels + __ldg(engine.class_rules->table_start + table);
    return __ldg(levels + u32(all * engine.layout.table_side + friends));
}

// In parts of a neighbor: see model/worths.py.
DEVICE int weighted_friends(const Engine& engine, Site site, int group) {
    const int* parts = engine.rules.friend_parts + group * MOST_GROUPS;
    return sum_of(by_group([&](int other) { return site.neighbors.of[other] * __ldg(parts + other); }));
}

DEVICE int level_among(const Engine& engine, Site site, int table, int color) {
    int friends = HAS_ATTITUDES ? weighted_friends(engine, site, group_of(color)) : site.neighbors[color];
    int all = sum_of(site.neighbors) * (HAS_ATTITUDES ? engine.layout.parts : 1);
    int level = HAS_ATTITUDES ? weighted_entry(engine, table, friends, all) : table_entry(engine, table, friends, all - friends).x;
    return is_closed(engine, group_of(color), site) ? CLOSED : level;
}

DEVICE ByColor levels_at(const Engine& engine, Site site, int table) {
    if (!ARE_PAIRED) return by_group([&](int group) { return level_among(engine, site, table, BLUE + group); });
    int2 both = table_entry(engine, table, site.neighbors.of[0], site.neighbors.of[1]);
    return by_group([&](int group) { return group ? both.y : both.x; });
}

DEVICE int level_at(const Engine& engine, Site site, int table, int color) {
    return ARE_PAIRED ? levels_at(engine, site, table)[color] : level_among(engine, site, table, color);
}

DEVICE int score_of(const Engine& engine, int color, int cell, int level) {
    return HAS_VALUES && level != CLOSED ? level + worth_at(engine, group_of(color), cell) : level;
}

// Under IMPROVING, that a cell satisfies is all that matters of its score.
DEVICE int offer_of(const Engine& engine, int color, int cell, int level) {
    bool is_enough = HAS_VALUES && ACCEPT == IMPROVING && level >= 1 << WORTH_BITS;
    return is_enough ? SATISFYING : score_of(engine, color, cell, level);
}

// A cell, what is seen from it, and the levels of that in the table of whoever lives there.
// Unless they ARE_PAIRED, those are looked up only as they are needed.
struct Look {
    int cell;
    Site site;
    ByColor levels;
};

DEVICE Look look_from(const Engine& engine, int cell, Site site) {
    return {cell, site, ARE_PAIRED ? levels_at(engine, site, table_at(engine, cell, site.color)) : for_all(0)};
}

// Where no agent lives, the result is still safe to look up.
DEVICE Agent agent_in(const Engine& engine, const Look& look) {
    u32 tolerance_class = engine.tolerance_class()[u32(look.cell)];
    int color = look.site.color;
    int2 floor_and_need = __ldg((const int2*)engine.class_rules->floor_and_need + first_worth(engine, color) + tolerance_class);
    int table = table_at(engine, look.cell, color);
    int level = ARE_PAIRED ? look.levels[color] : level_at(engine, look.site, table, color);
    int score = score_of(engine, color, look.cell, level);
    return {look.cell, color, int(tolerance_class), table, floor_and_need.x, floor_and_need.y, level, score};
}

DEVICE Agent agent_at(const Engine& engine, int cell, Site site) {
    return agent_in(engine, look_from(engine, cell, site));
}

DEVICE Agent agent_at(const Engine& engine, int cell) { return agent_at(engine, cell, look_at(engine, cell)); }

// What a place is worth to an agent who would move there. `site` is what is seen from it now.
DEVICE int level_for(const Engine& engine, const Agent& agent, Place place, Site site) {
    if (!COUNTS_ITSELF && sees(engine, place, place_of(engine.layout, agent.home)))
        site = without_a_friend(site, agent.color);
    return level_at(engine, site, agent.table, agent.color);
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

// All offers from this one on are alike to it.
DEVICE int highest_wish(const Agent& agent) { return HAS_VALUES ? SATISFYING : agent.need; }

// The least offer that it accepts, unless it is forced.
DEVICE int least_accepted(const Engine& engine, const Agent& agent) {
    int score = HAS_VALUES ? agent.score : agent.level;
    if (ACCEPT == ALWAYS || (MAY_CLOSE && score == CLOSED && !engine.rules.takes_only_satisfying)) return 0;
    if (ACCEPT == NO_WORSE) return score > agent.floor ? min(score, highest_wish(agent)) : 0;
    if (ACCEPT == BETTER && score >= highest_wish(agent)) return UNREACHABLE;
    return min(max(score, agent.floor) + 1, highest_wish(agent));
}

// No offer below this can move it.
DEVICE int wish_of(const Engine& engine, const Agent& agent) { return ALL_ARE_HOPEFUL ? 0 : least_accepted(engine, agent); }
