// A city, as space.cuh needs it. Reads beside backends/cpu/step/city.py.
//
// Each home has a color, and a count of its neighbors of each group. All replicas read one copy of the links.

DEVICE Site look_at_counts(const Engine& engine, u32 home) {
    return {engine.color()[home], by_group([&](int group) { return engine.counts()[home * GROUPS + group]; }), int(home)};
}

// The lists rise, so they are searched by halves.
DEVICE bool has_link(const Engine& engine, int home, int neighbor) {
    int low = __ldg(engine.batch.first_seen + home), high = __ldg(engine.batch.first_seen + home + 1);
    while (low < high) {
        int middle = (low + high) / 2, found = __ldg(engine.batch.seen + middle);
        if (found == neighbor) return true;
        if (found < neighbor) low = middle + 1;
        else high = middle;
    }
    return false;
}

struct Viewers {  // the homes that see one
    const int* homes;
    int count;
};

DEVICE Viewers viewers_of(const Engine& engine, int home) {
    int first = __ldg(engine.batch.first_viewer + home);
    return {engine.batch.viewers + first, __ldg(engine.batch.first_viewer + home + 1) - first};
}

// Into a cleared workspace, from the replica's own colors. One lane does this alone.
DEVICE void count_neighbors(Engine& engine, int home, const i8* colors) {
    ByColor counts = for_all(0);
    for (int link = engine.batch.first_seen[home], end = engine.batch.first_seen[home + 1]; link < end; link++) {
        int color = colors[engine.batch.seen[link]];
        counts = by_group([&](int group) { return counts.of[group] + (color == BLUE + group); });
    }
#pragma unroll
    for (int group = 0; group < GROUPS; group++) engine.counts()[home * GROUPS + group] = counts.of[group];
    engine.color()[home] = colors[home];
}

// A home goes from one color to another. A lane takes each of those who see it.
DEVICE void recolor_home(Engine& engine, int home, int gone, int come) {
    Viewers viewers = viewers_of(engine, home);
#pragma unroll 1
    for (int index = lane(); index < viewers.count; index += WARP) {
        Count* counts = engine.counts() + __ldg(viewers.homes + index) * GROUPS;
        if (gone != VACANT) counts[gone - BLUE]--;
        if (come != VACANT) counts[come - BLUE]++;
    }
    if (lane() == 0) engine.color()[home] = come;
    __syncwarp();
}
