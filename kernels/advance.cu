// Take replicas through their schedule. Reads beside backends/cpu/advance.py.
//
// The host repeats one round of launches: advance, the three kernels of indices.cu, record.

extern __shared__ u64 shared_workspace[];

// The compiler keeps to the registers that let this many blocks share an SM. Only the data-center GPUs
// have the shared memory for more than 16 replicas of the paper's size.
#if __CUDA_ARCH__ == 800 || (__CUDA_ARCH__ >= 900 && __CUDA_ARCH__ < 1200)
constexpr int RESIDENT_BLOCKS = 24;
#else
constexpr int RESIDENT_BLOCKS = 16;
#endif

// Look at the first step without a move, and at both ends of the run.
DEVICE bool check_stall(Engine& engine, int last_step) {
    bool worth_a_look = engine.step == 0 || engine.step == last_step || engine.step == engine.last_move_step + 1;
    return worth_a_look && nobody_can_move(engine);
}

// Step each replica until its next pause, or until about `budget` turns are taken, which may be in mid-step.
// With `finish_step_only`, no new step begins.
//
// Launch: one block of one warp per replica, with layout.workspace_bytes of shared memory if IN_SHARED.
extern "C" __global__ void __launch_bounds__(WARP, RESIDENT_BLOCKS)
    advance(const __grid_constant__ Layout layout, const Batch batch, int budget, int finish_step_only) {
    Progress& progress = batch.progress[blockIdx.x];
    Carry& carry = batch.carry[blockIdx.x];
    bool mid_step = carry.mid_step;
    if (progress.pauses_left == 0 || (finish_step_only && !mid_step)) return;

    const Rules& rules = own_rules(batch);
    u8* stored = own_row(batch.workspace, layout.workspace_bytes);
    Engine engine = {layout, batch, rules, IN_SHARED ? (u8*)shared_workspace : stored,
                     rules.vacancy_count, rules.candidates, progress.step, progress.last_move_step};
    if (carry.prepared) {
        if (IN_SHARED) warp_copy((u32*)engine.workspace, (u32*)stored, layout.workspace_bytes / 4);
        engine.now = carry.now;
        engine.best = {carry.best[0], carry.best[1]};
        engine.admitted = {carry.admitted[0], carry.admitted[1]};
        open_streams(engine);
        __syncwarp();
    } else {
        prepare(engine, own_row(batch.color, layout.cells), own_row(batch.tolerance_class, layout.cells),
                own_row(batch.vacancies, layout.most_vacancies));
    }

    int pause_step = batch.pauses[layout.pause_count - progress.pauses_left].step;
    int last_step = batch.pauses[layout.pause_count - 1].step;
    bool frozen = progress.stall_step != NONE || progress.stop_step != NONE, stalled = false;
    bool measure_each_step = layout.stop.index != NONE;
    while (!frozen) {
        if (!mid_step && engine.step < pause_step) {
            begin_step(engine);
            mid_step = true;
        }
        if (mid_step && !take_turns(engine, budget)) break;
        mid_step = false;
        frozen = stalled = check_stall(engine, last_step);
        if (engine.step == pause_step || measure_each_step || finish_step_only || ++engine.work >= budget) break;
    }

    int dissatisfied = 0;
    if (!mid_step) {  // the other kernels and the host read the plain arrays
        dissatisfied = count_dissatisfied(engine);
        i8* color = own_row(batch.color, layout.cells);
        for (int cell = lane(); cell < layout.cells; cell += WARP) color[cell] = color_at(engine, cell);
        warp_copy(own_row(batch.tolerance_class, layout.cells), engine.tolerance_class(), layout.cells);
        warp_copy(own_row(batch.vacancies, layout.most_vacancies), engine.vacancies(), engine.vacancy_count);
    }
    __syncwarp();
    if (IN_SHARED) warp_copy((u32*)stored, (u32*)engine.workspace, layout.workspace_bytes / 4);
    if (lane() == 0) {
        progress.step = engine.step;
        progress.work += engine.work;
        progress.last_move_step = engine.last_move_step;
        if (stalled) progress.stall_step = engine.last_move_step;
        bool indices_wanted = !mid_step && (frozen || engine.step == pause_step || measure_each_step);
        carry = {};  // the sums too
        carry.now = engine.now;
        carry.best[0] = engine.best.blue, carry.best[1] = engine.best.green;
        carry.admitted[0] = engine.admitted.blue, carry.admitted[1] = engine.admitted.green;
        carry.prepared = true;
        carry.mid_step = mid_step;
        carry.measuring = indices_wanted && progress.measured_step < engine.last_move_step;
        carry.dissatisfied = dissatisfied;
    }
}

DEVICE void update_indices(const Layout& layout, const Census& census, Carry& carry, Progress& progress) {
    if (!carry.measuring) return;
    progress.values[MORAN_COLOR] = moran(carry.pairs, carry.blue_products, carry.blue_weighted, census.agents, census.color_mean,
                                census.color_spread);
    progress.values[MORAN_TOLERANCE] = moran(carry.pairs, carry.products, carry.weighted, census.agents, census.tolerance_mean,
                                census.tolerance_spread);
    progress.values[C_INDEX] = double(min(min(carry.pure_blue, carry.pure_green), carry.integrated)) / layout.cells;
    progress.measured_step = progress.step;
    carry.measuring = false;
}

DEVICE void check_stop(const Stop& stop, Progress& progress) {
    if (stop.index == NONE || progress.stop_step != NONE) return;
    if (stop.sign * (progress.values[stop.index] - stop.value) >= 0) progress.stop_step = progress.step;
}

// Write the records and snapshots that are due. A stalled or stopped replica fills in all that are left,
// over several launches if they exceed `budget`.
//
// Launch: one block of one warp per replica.
extern "C" __global__ void record(const Layout layout, const Batch batch, int budget) {
    Progress& progress = batch.progress[blockIdx.x];
    Carry& carry = batch.carry[blockIdx.x];
    int pauses_left = progress.pauses_left, classes = layout.most_classes, cells = layout.cells;
    if (pauses_left == 0 || carry.mid_step) return;
    if (lane() == 0) {
        update_indices(layout, own_rules(batch).census, carry, progress);
        progress.values[DISSATISFIED] = carry.dissatisfied;
        u64 moves = 0;
        for (int own = 0; own < classes; own++) moves += own_row(batch.moves_so_far, classes)[own];
        progress.values[MOVES] = moves;
        check_stop(layout.stop, progress);
    }
    __syncwarp();

    bool frozen = progress.stall_step != NONE || progress.stop_step != NONE;
    for (int work = 0; pauses_left > 0 && work < budget; pauses_left--, work++) {
        Pause pause = batch.pauses[layout.pause_count - pauses_left];
        if (!frozen && progress.step < pause.step) break;
        if (pause.record != NONE) {
            i64 row = i64(blockIdx.x) * layout.records + pause.record;
            warp_copy(batch.records + row * COLUMN_COUNT, progress.values, COLUMN_COUNT);
            warp_copy(batch.moves_by_class + row * classes, own_row(batch.moves_so_far, classes), classes);
        }
        if (pause.snapshot != NONE) {
            i64 row = i64(blockIdx.x) * layout.snapshots + pause.snapshot;
            warp_copy(batch.color_snapshots + row * cells, own_row(batch.color, cells), cells);
            warp_copy(batch.class_snapshots + row * cells, own_row(batch.tolerance_class, cells), cells);
            work += layout.cell_words / 2;
        }
    }
    if (lane() == 0) progress.pauses_left = pauses_left;
}
