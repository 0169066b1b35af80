// All that a warp knows of its replica. Every lane holds the same values, in registers.

// One bit per cell and color: see planes.cuh.
struct alignas(8) ColorWords {
    u32 blue, green;
};

struct Engine {
    const Layout& layout;
    const Batch& batch;
    const Rules& rules;
    const int* need;
    u8* workspace;  // in shared memory if IN_SHARED
    int vacancy_count, candidates;
    int step, last_move_step;

    u64 order_stream, candidate_stream;
    Turn now;          // the one being taken
    ByColor best;      // no vacancy offers a higher level
    ByColor admitted;  // all who want at most this level are in the queue
    int wasted;        // candidates drawn since `best` was exact, or NONE while it is
    int work;          // roughly in turns

    // Seldom needed, so not worth registers.
    DEVICE u64 key() const { return batch.progress[blockIdx.x].key; }
    DEVICE u64* moves() const { return row(batch.live_moves, blockIdx.x, layout.classes); }

    DEVICE ColorWords* planes() const { return (ColorWords*)workspace; }
    DEVICE u8* tolerance_class() const { return workspace + layout.tolerance_class; }
    DEVICE Cell* vacancies() const { return (Cell*)(workspace + layout.vacancies); }
    DEVICE Cell* slots() const { return (Cell*)(workspace + layout.slots); }  // by vacant cell, only for NEAREST
    // Bit sets of cells.
    DEVICE u32* watched() const { return (u32*)(workspace + layout.watched); }  // the dissatisfied, and some that were
    DEVICE u32* waiting() const { return (u32*)(workspace + layout.waiting); }  // in the queue
    // Restless if also waiting. Otherwise the agent has moved there in this step.
    DEVICE u32* marked() const { return (u32*)(workspace + layout.marked); }
    // A bit per vacancy slot that the present search has drawn.
    DEVICE u32* seen() const { return (u32*)(workspace + layout.seen); }
    DEVICE u32* tier(int number) const { return (u32*)(workspace + layout.tier[number]); }
};
