// What a neighborhood is worth. Reads beside backends/cpu/neighborhoods.py.

DEVICE ByColor levels_at(const Engine& engine, Site site) {
    int2 levels = __ldg((const int2*)engine.batch.levels + u32(site.blue * WINDOW + site.green));
    return {levels.x, levels.y};
}

DEVICE int need_at(const Engine& engine, u32 cell) { return __ldg(engine.need + engine.tolerance_class()[cell]); }

// The lowest level that an agent would move to. No friends is no better than no neighbors.
DEVICE int wanted_level(int level, int need) { return min(need, max(level, NO_FRIENDS) + 1); }

DEVICE ByColor higher(ByColor one, ByColor other) { return {max(one.blue, other.blue), max(one.green, other.green)}; }

DEVICE bool exceeds(ByColor one, ByColor other) { return (one.blue > other.blue) | (one.green > other.green); }
