// What a neighborhood is worth. Reads beside backends/cpu/neighborhoods.py.

// Under the paper's rule all classes of all points read one table.
DEVICE ByColor levels_at(const Engine& engine, Site site, int own_class = 0) {
    const int* table = engine.batch.levels + (PAPERS_RULE ? 0 : engine.rules.table_start[own_class]);
    int2 levels = __ldg((const int2*)table + u32(site.blue * WINDOW + site.green));
    return {levels.x, levels.y};
}

DEVICE int level_for(const Engine& engine, Site site, int color, int own_class) {
    return levels_at(engine, site, own_class)[color];
}

DEVICE int need_at(const Engine& engine, u32 cell) { return __ldg(engine.need + engine.tolerance_class()[cell]); }

// The lowest level that an agent would move to. No friends is no better than no neighbors.
DEVICE int wanted_level(int level, int need) { return min(need, max(level, NO_FRIENDS) + 1); }

DEVICE ByColor higher(ByColor one, ByColor other) { return {max(one.blue, other.blue), max(one.green, other.green)}; }

DEVICE bool exceeds(ByColor one, ByColor other) { return (one.blue > other.blue) | (one.green > other.green); }
