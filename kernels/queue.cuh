// The turns still to come in a step. Reads beside backends/cpu/step/queue.py.
//
// A tournament tree with 32 branches, so that the lanes compare a node's children at once. Its leaves
// are the `waiting` bits, whose order keys are computed again when needed. An entry of tier 0 holds
// the lowest key among 32 cells, one of tier 1 the lowest among 32 of those, and so on.
//
// A `marked` cell may not join: its agent is restless and waits already, or has moved there in this step, or under
// the listed order had no cause to try as the step began.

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

// Make the earliest turn `now`, if there is one. Equal keys go to the lowest lane, so to the lowest cell.
DEVICE bool take_earliest(Engine& engine) {
    u32 first = min(lane() * TOP_PER_LANE, engine.layout.top_entries - TOP_PER_LANE);
    u32 lane_keys[TOP_PER_LANE], lane_key = NO_KEY, entry = NO_KEY;
#pragma unroll
    for (int i = 0; i < TOP_PER_LANE; i++) lane_key = min(lane_key, lane_keys[i] = engine.tier(TIERS - 1)[first + i]);
    u32 key = warp_min(lane_key);
    if (key == NO_KEY) return false;
    // A second minimum finds the entry in one collective instead of a ballot and a shuffle.
#pragma unroll
    for (int i = TOP_PER_LANE - 1; i >= 0; i--) entry = lane_keys[i] == key ? first + i : entry;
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
    return true;
}
