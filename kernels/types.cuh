// What the host and the kernels share. Each struct mirrors a NumPy dtype, named in its comment.
//
// The host joins these files into one source (backends/cuda/source.py) and puts the constants in
// capitals in front. Among them are the three that choose a variant: RADIUS, TIERS and IN_SHARED.

typedef signed char i8;
typedef unsigned char u8;
typedef unsigned short u16;
typedef unsigned int u32;
typedef long long i64;
typedef unsigned long long u64;

#define DEVICE __device__ __forceinline__

struct Census {  // model/rules.py
    double agents, color_mean, color_spread, tolerance_mean, tolerance_spread;
    int metric_radius, boundary_reach;
    int score[MOST_CLASSES];
};

struct Rules {  // model/rules.py
    int vacancy_count, candidates, restless_per_step, all_restless;
    int lowest_restless_need[2];
    int need[MOST_CLASSES];
    u64 gap_table[GAP_OUTCOMES];
    Census census;
};

struct Progress {  // model/batch.py
    u64 key;
    double values[COLUMN_COUNT];
    i64 work;
    int step, pauses_left, last_move_step, measured_step, stall_step, stop_step;
};

struct Pause {  // model/schedule.py
    int step, record, snapshot;
};

struct Stop {  // model/schedule.py
    int index, sign;
    double value;
};

// What a replica keeps from one launch to the next, besides its workspace.
struct Carry {  // backends/cuda/layout.py
    i64 now;
    u64 pairs, blue_products, blue_weighted, products, weighted, pure_blue, pure_green, integrated;
    int best[2], admitted[2];
    int prepared, mid_step, measuring, dissatisfied;
};

struct alignas(8) Neighborhood {  // the cell itself included
    u16 blue, green;
    int score;
};

// The shape of a batch, whose replicas all have one size and radius.
struct Layout {  // backends/cuda/layout.py
    int size, cells, cell_words, row_words;
    u32 row_divider, row_shift;
    int most_vacancies, most_classes, records, snapshots, pause_count;
    // Byte offsets into a replica's workspace, which begins with the color planes.
    int tolerance_class, vacancies, watched, waiting, restless, arrived, seen, tier[MOST_TIERS];
    int workspace_bytes;
    Stop stop;
};

// Device arrays. From `rules_index` on, each has one row per replica.
struct Batch {  // backends/cuda/layout.py
    const int* levels;  // by friends and strangers
    const Pause* pauses;
    const Rules* rules;
    const int* rules_index;
    Carry* carry;
    u8* workspace;
    Neighborhood* neighborhoods;
    Progress* progress;
    i8* color;
    u8* tolerance_class;
    int* vacancies;
    u64* moves_so_far;
    double* records;
    u64* moves_by_class;
    i8* color_snapshots;
    u8* class_snapshots;
};

static_assert(sizeof(Rules) == RULES_BYTES && sizeof(Progress) == PROGRESS_BYTES && sizeof(Pause) == PAUSE_BYTES &&
                  sizeof(Carry) == CARRY_BYTES && sizeof(Neighborhood) == NEIGHBORHOOD_BYTES &&
                  sizeof(Layout) == LAYOUT_BYTES && sizeof(Batch) == BATCH_BYTES,
              "a struct differs from its NumPy dtype");

// This block's row of a per-replica array. blockIdx.x is the replica in every kernel.
template <class T>
DEVICE T* own_row(T* array, i64 row_length) {
    return array + blockIdx.x * row_length;
}

DEVICE const Rules& own_rules(const Batch& batch) { return batch.rules[batch.rules_index[blockIdx.x]]; }

DEVICE int row_of(const Layout& layout, int cell) { return __umulhi(cell, layout.row_divider) >> layout.row_shift; }

DEVICE int wrap(int position, int size) {
    return position < 0 ? position + size : position < size ? position : position - size;
}
