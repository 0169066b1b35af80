// All that a warp knows of its replica. Every lane holds the same values, in registers.

// One bit per cell and color. Rows and columns repeat for RADIUS cells beyond each edge, so no window wraps.
struct alignas(8) ColorWords {
    u32 blue, green;
};

struct ByColor {  // an array indexed by a variable would leave the registers
    int blue, green;
    DEVICE int operator[](int color) const {
        int if_blue = blue, if_green = green;
        return color == BLUE ? if_blue : if_green;
    }
};

struct Engine {
    const Layout& layout;
    const Batch& batch;
    const Rules& rules;
    u8* workspace;  // in shared memory if IN_SHARED
    int vacancy_count, candidates;
    int step, last_move_step;

    u64 order_stream, candidate_stream;
    i64 now;           // the turn being taken: (order key << 32) + cell
    ByColor best;      // no vacancy offers a higher level
    ByColor admitted;  // all who want at most this level are in the queue
    int wasted;        // candidates drawn since `best` was exact
    int work;          // roughly in turns

    // Seldom needed, so not worth registers.
    DEVICE u64 key() const { return batch.progress[blockIdx.x].key; }
    DEVICE u64* moves_so_far() const { return own_row(batch.moves_so_far, layout.most_classes); }

    DEVICE ColorWords* planes() const { return (ColorWords*)workspace; }
    DEVICE u8* tolerance_class() const { return workspace + layout.tolerance_class; }
    DEVICE int* vacancies() const { return (int*)(workspace + layout.vacancies); }
    // Bit sets of cells.
    DEVICE u32* watched() const { return (u32*)(workspace + layout.watched); }  // the dissatisfied, and some that were
    DEVICE u32* waiting() const { return (u32*)(workspace + layout.waiting); }  // in the queue
    DEVICE u32* restless() const { return (u32*)(workspace + layout.restless); }
    DEVICE u32* arrived() const { return (u32*)(workspace + layout.arrived); }  // moved there in this step
    // A bit per vacancy slot that the present search has drawn.
    DEVICE u32* seen() const { return (u32*)(workspace + layout.seen); }
    DEVICE u32* tier(int number) const { return (u32*)(workspace + layout.tier[number]); }
};
