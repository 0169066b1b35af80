// The turns still to come in a step. Reads beside backends/cpu/queue.py.
//
// A tournament tree with 32 branches, so that the lanes compare a node's children at once. Its leaves
// are the `waiting` bits, whose order keys are computed again when needed. An entry of tier 0 holds
// the lowest key among 32 cells, one of tier 1 the lowest among 32 of those, and so on.

constexpr u32 NO_KEY = 0xffffffffu;
constexpr int NOBODY = -1;

DEVICE void open_queue(Engine& engine) {
    engine.now = -1;
    __syncwarp();  // lanes may still be reading these for the last turn
    warp_fill(engine.restless(), 0, engine.layout.cell_words);
    warp_fill(engine.arrived(), 0, engine.layout.cell_words);
    __syncwarp();
}

// Give the agent at `cell` its turn, unless that has passed. Lanes may call this apart.
DEVICE void enqueue(Engine& engine, int cell) {
    u32 key = order_key(engine.order_stream, cell);
    if ((i64(key) << 32 | cell) <= engine.now || has_bit(engine.arrived(), cell)) return;
    set_bit(engine.waiting(), cell);
#pragma unroll
    for (int tier = 0; tier < TIERS; tier++) atomicMin(engine.tier(tier) + (cell >> 5 * (tier + 1)), key);
}

// Remove the earliest turn and return its cell, or NOBODY. Equal keys go to the lowest lane, so to the lowest cell.
DEVICE int next_turn(Engine& engine) {
    u32 own_key = NO_KEY;
    int entry = 0;
#pragma unroll
    for (int i = 0; i < TOP_ENTRIES / WARP; i++) {
        int candidate = lane() * (TOP_ENTRIES / WARP) + i;
        u32 candidate_key = engine.tier(TIERS - 1)[candidate];
        if (candidate_key < own_key) own_key = candidate_key, entry = candidate;
    }
    u32 key = warp_min(own_key);
    if (key == NO_KEY) return NOBODY;
    // A second minimum finds the entry in one collective instead of a ballot and a shuffle.
    entry = warp_min(own_key == key ? entry : NO_KEY);

    u32 runner_up[TIERS];  // the lowest key of the other children, for the entry passed in each tier
    u32 waiting = 0;
#pragma unroll
    for (int tier = TIERS - 1; tier >= 0; tier--) {
        int child = entry * WARP + lane();
        if (tier > 0) {
            own_key = engine.tier(tier - 1)[child];
        } else {
            waiting = engine.waiting()[entry];
            own_key = order_key(engine.order_stream, child) | (waiting >> lane() & 1 ? 0 : NO_KEY);
        }
        int winner = first_lane(ballot(own_key == key));
        runner_up[tier] = warp_min(lane() == winner ? NO_KEY : own_key);
        entry = entry * WARP + winner;
    }

    int cell = entry;
    __syncwarp();
    if (lane() == 0) {
        engine.waiting()[cell >> 5] = waiting & ~(1u << (cell & 31));
        u32 lowest = NO_KEY;
#pragma unroll
        for (int tier = 0; tier < TIERS; tier++) {
            lowest = min(lowest, runner_up[tier]);
            engine.tier(tier)[cell >> 5 * (tier + 1)] = lowest;
        }
    }
    __syncwarp();
    engine.now = i64(key) << 32 | cell;
    return cell;
}
