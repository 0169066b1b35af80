// All that a warp knows of its replica. Every lane holds the same values, in registers, but for `held`.

constexpr bool HAS_SLOTS = CHOICE == NEAREST || BY_DISTANCE;

// A word from each plane of bits: see grid.cuh.
struct alignas(4 * PLANES) ColorWords {
    u32 of[PLANES];
};

// A level for each table and color. With ONE_TABLE it stays in registers, and otherwise it lies in global memory.
struct ByOutlook {
    ByColor only;
    ByColor* by_table;

    DEVICE ByColor operator[](int table) const { return ONE_TABLE ? only : by_table[table]; }

    // All lanes call this together, with the same levels.
    DEVICE void set(int table, ByColor levels) {
        only = levels;
        if (ONE_TABLE) return;
        __syncwarp();
        if (lane() == 0) by_table[table] = levels;
        __syncwarp();
    }
};

struct Engine {
    const Layout& layout;
    const Batch& batch;
    const Rules& rules;
    const Rules* class_rules;  // the same, for the arrays by class, which every turn reads
    const int2* first_table;   // of levels
    u8* workspace;  // in shared memory if IN_SHARED
    int vacancy_count, candidates, highest_need;
    int step, last_move_step;

    ByOutlook best;      // no vacancy offers a higher level: see offers.cuh
    ByOutlook admitted;  // all who wish for at most this level are in the queue, or have had their turn
    int wasted;          // candidates drawn since `best` was exact, or NONE while it is
    u64 order_stream, candidate_stream;
    Position now;  // in the step: see orders.cuh
    int work;      // roughly in turns
    Position held = {NONE, 0};  // a turn that waits in this lane: see queue.cuh

    // Seldom needed, so not worth registers.
    DEVICE u64 key() const { return batch.progress[blockIdx.x].key; }
    DEVICE u64* moves() const { return row(batch.live_moves, blockIdx.x, layout.classes); }
    DEVICE int* origin() const { return row(batch.live_origin, blockIdx.x, layout.cells); }
    DEVICE int* futile() const { return row(batch.futile, blockIdx.x, REMEMBERED_AGENTS); }  // see standstill.cuh

    DEVICE ColorWords* planes() const { return (ColorWords*)workspace; }
    // In a city these two stand in for the planes: see city.cuh.
    DEVICE Count* counts() const { return (Count*)workspace; }
    DEVICE u8* color() const { return workspace + layout.color; }
    DEVICE u8* tolerance_class() const { return workspace + layout.tolerance_class; }
    DEVICE Cell* vacancies() const { return (Cell*)(workspace + layout.vacancies); }
    DEVICE Cell* slots() const { return (Cell*)(workspace + layout.slots); }  // by vacant cell, if HAS_SLOTS
    // Bit sets of cells.
    DEVICE u32* watched() const { return (u32*)(workspace + layout.watched); }  // the dissatisfied, and some that were
    DEVICE u32* waiting() const { return (u32*)(workspace + layout.waiting); }  // in the queue
    // Restless if also waiting. Otherwise it may not join the queue: see queue.cuh.
    DEVICE u32* marked() const { return (u32*)(workspace + layout.marked); }
    // A bit per vacancy slot that the present search has drawn.
    DEVICE u32* seen() const { return (u32*)(workspace + layout.seen); }
    DEVICE u32* claims() const { return (u32*)(workspace + layout.claims); }  // see claims.cuh
    DEVICE u32* tier(int number) const { return (u32*)(workspace + layout.tier[number]); }
};
