// The turns still to come in a step. Reads beside backends/cpu/step/queue.py.
//
// A tournament tree with 32 branches, so that the lanes compare a node's children at once. Its leaves
// are the `waiting` bits, whose order keys are computed again when needed. An entry of tier 0 holds
// the lowest key among 32 cells, one of tier 1 the lowest among 32 of those, and so on.
//
// A `marked` cell may not join: its agent is restless and waits already, or has moved there in this step, or under
// the listed order had no cause to try as the step began.
//
// Each lane may also *hold* one restless turn outside the tree, in the order of their cells. In a calm step those are
// nearly all its turns, and they cost a third as much.

constexpr u32 NO_KEY = 0xffffffffu;

DEVICE void open_queue(Engine& engine) {
    engine.now = {-1, 0};
    __syncwarp();  // lanes may still be reading these for the last turn
    warp_fill(engine.marked(), TURN_ORDER == LISTED ? ~0u : 0, engine.layout.cell_words);
    __syncwarp();
}

// Lanes may call these two apart.
DEVICE void enqueue(Engine& engine, int cell, u32 key) {
    set_bit(engine.waiting(), cell);
#pragma unroll
    for (int tier = 0; tier < TIERS; tier++) atomicMin(engine.tier(tier) + (cell >> 5 * (tier + 1)), key);
}

DEVICE void enqueue_if_ahead(Engine& engine, int cell) {
    u32 key = order_key(engine.order_stream, cell);
    bool is_ahead = int(key) > engine.now.key || (int(key) == engine.now.key && cell > engine.now.cell);
    if (is_ahead && !has_bit(engine.marked(), cell)) enqueue(engine, cell, key);
}

DEVICE void release_held(Engine& engine) {
    __syncwarp();
    if (engine.held.key != NONE) enqueue(engine, engine.held.cell, engine.held.key);
    engine.held.key = NONE;
    __syncwarp();
}

struct TopEntries {  // this lane's part of the top tier
    u32 first, keys[TOP_PER_LANE], lowest;
};

DEVICE TopEntries top_entries(const Engine& engine) {
    TopEntries top = {u32(min(lane() * TOP_PER_LANE, engine.layout.top_entries - TOP_PER_LANE)), {}, NO_KEY};
#pragma unroll
    for (int i = 0; i < TOP_PER_LANE; i++) top.lowest = min(top.lowest, top.keys[i] = engine.tier(TIERS - 1)[top.first + i]);
    return top;
}

// Make the tree's earliest turn `now`. It has this key. Equal keys go to the lowest lane, so to the lowest cell.
DEVICE void take_from_tree(Engine& engine, const TopEntries& top, u32 key) {
    u32 entry = NO_KEY;
    // A second minimum finds the entry in one collective instead of a ballot and a shuffle.
#pragma unroll
    for (int i = TOP_PER_LANE - 1; i >= 0; i--) entry = top.keys[i] == key ? top.first + i : entry;
    entry = warp_min(entry);

    u32 runner_up[TIERS];  // the lowest key of the other children, for the entry passed in each tier
    u32 path[TIERS];
    auto descend = [&](int tier, u32 child, u32 child_key) {
        path[tier] = entry;
        entry = first_holder(child_key == key, child);
        runner_up[tier] = warp_min(child == entry ? NO_KEY : child_key);
    };
    // Tier 0 stands apart, or the compiler would not unroll the loop, and the arrays would leave the registers.
#pragma unroll
    for (int tier = TIERS - 1; tier > 0; tier--) {
        u32 child = entry * WARP + lane();
        descend(tier, child, engine.tier(tier - 1)[child]);
    }
    u32 cell = entry * WARP + lane(), waiting = engine.waiting()[entry];
    descend(0, cell, order_key(engine.order_stream, cell) | (waiting & 1u << lane() ? 0 : NO_KEY));

    __syncwarp();
    if (lane() == entry % WARP) {
        engine.waiting()[path[0]] = waiting ^ 1u << lane();
        u32 lowest = NO_KEY;
#pragma unroll
        for (int tier = 0; tier < TIERS; tier++) engine.tier(tier)[path[tier]] = lowest = min(lowest, runner_up[tier]);
    }
    __syncwarp();
    engine.now = {int(key), int(entry)};
}

// Make the earliest turn `now`, if there is one.
DEVICE bool take_earliest(Engine& engine, bool& is_restless) {
    TopEntries top = top_entries(engine);
    u32 held_key = warp_min(engine.held.key), key = warp_min(top.lowest);
    if (held_key < key) {
        engine.now = {int(held_key), int(warp_min(engine.held.key == int(held_key) ? engine.held.cell : NONE))};
        if (engine.held.cell == engine.now.cell) engine.held.key = NONE;
        is_restless = true;
        return true;
    }
    if (held_key == key) {  // only the tree can break a tie
        if (key == NO_KEY) return false;
        release_held(engine);
        top = top_entries(engine);
    }
    take_from_tree(engine, top, key);
    is_restless = has_bit(engine.marked(), engine.now.cell);
    return true;
}
