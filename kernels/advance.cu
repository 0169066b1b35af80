// Take replicas through their schedule. Reads beside backends/cpu/advance.py.
//
// The host repeats one round of launches: advance, the three kernels of indices.cu, record.
// A block does not wait at a pause. It copies its state into a *frame* and goes on, and the other kernels
// then measure and record all frames at once.

extern __shared__ __align__(16) u64 shared_workspace[];

DEVICE void clear_workspace(Engine& engine) {
    const Layout& layout = engine.layout;
    // The queue's tiers come last.
    for (int word = lane(); word < layout.workspace_bytes / 4; word += WARP)
        ((u32*)engine.workspace)[word] = word < layout.tier[0] / 4 ? 0 : NO_KEY;
    __syncwarp();
    engine.work += layout.workspace_bytes >> 14;
}

// Fill the workspace from the replica's own arrays. Returns false if the budget ran out first.
// It may take several launches. `now` holds the next cell to take in.
DEVICE bool prepare(Engine& engine, int budget) {
    const Layout& layout = engine.layout;
    const Batch& batch = engine.batch;
    const i8* colors = row(batch.color, blockIdx.x, layout.cells);
    while (engine.now.cell < layout.cells) {
        int cell = engine.now.cell + lane();
        if (cell < layout.cells) {
            engine.tolerance_class()[cell] = row(batch.tolerance_class, blockIdx.x, layout.cells)[cell];
            if (TRACKS) engine.origin()[cell] = row(batch.origin, blockIdx.x, layout.cells)[cell];
            if (HAS_QUEUE && colors[cell] > VACANT) watch(engine, cell);
            take_in_cell(engine, cell, colors);
        }
        engine.now.cell += WARP;
        engine.work += WORK_OF_TAKING_IN;
        if (engine.work >= budget) return false;
    }
    warp_copy(engine.vacancies(), row(batch.vacancies, blockIdx.x, layout.most_vacancies), engine.vacancy_count);
    warp_copy(engine.moves(), row(batch.moves_so_far, blockIdx.x, layout.classes), layout.classes);
    for (int slot = lane(); HAS_SLOTS && slot < engine.vacancy_count; slot += WARP)
        engine.slots()[engine.vacancies()[slot]] = slot;
    __syncwarp();
    refresh_best(engine);
    return true;
}

// Look at the first step without a move, and at both ends of the run.
DEVICE bool may_have_stalled(const Engine& engine) {
    int last_step = engine.batch.pauses[engine.layout.pause_count - 1].step;
    return engine.step == 0 || engine.step == last_step || engine.step == engine.last_move_step + 1;
}

DEVICE void write_frame(Engine& engine, int number, bool stalled, bool measuring) {
    const Layout& layout = engine.layout;
    const Batch& batch = engine.batch;
    i64 index = i64(blockIdx.x) * layout.frames + number;
    u64 friends = 0, neighbors = 0;
    int dissatisfied = 0;
#pragma unroll 1
    for (int cell = lane(); cell < layout.cells; cell += WARP) {
        Site site = look_at(engine, cell);
        bool is_outside = row(batch.color, blockIdx.x, layout.cells)[cell] == OUTSIDE;
        dissatisfied += site.color != VACANT && is_dissatisfied(agent_at(engine, cell, site));
        friends += site.color == VACANT ? 0 : site.neighbors[site.color];
        neighbors += site.color == VACANT ? 0 : sum_of(site.neighbors);
        row(batch.frame_color, index, layout.cells)[cell] = is_outside ? OUTSIDE : site.color;
        row(batch.frame_tolerance_class, index, layout.cells)[cell] = site.color == VACANT ? 0 : engine.tolerance_class()[cell];
        if (TRACKS) row(batch.frame_origin, index, layout.cells)[cell] = engine.origin()[cell];
    }
    warp_copy(row(batch.frame_vacancies, index, layout.most_vacancies), engine.vacancies(), engine.vacancy_count);
    warp_copy(row(batch.frame_moves, index, layout.classes), engine.moves(), layout.classes);
    friends = warp_sum(friends), neighbors = warp_sum(neighbors), dissatisfied = warp_sum(dissatisfied);
    if (lane() == 0) {
        Frame& frame = batch.frames[index] = {engine.step, engine.last_move_step, stalled, measuring};
        frame.sums.dissatisfied = dissatisfied, frame.sums.friends = friends, frame.sums.neighbors = neighbors;
    }
    engine.work += layout.cell_words / 8;
}

// Step each replica until about `budget` turns are taken, which may be in mid-step, or its frames are used up.
// With `finish_step_only`, no new step begins. A launch that ends between two steps ends on a frame.
//
// Launch: one block of one warp per replica, with layout.workspace_bytes of shared memory if IN_SHARED.
extern "C" __global__ void __launch_bounds__(WARP, RESIDENT_BLOCKS)
    advance(const __grid_constant__ Layout layout, const Batch batch, int budget, int finish_step_only) {
    Progress& progress = batch.progress[blockIdx.x];
    Carry& carry = batch.carry[blockIdx.x];
    int stage = carry.stage;
    if (progress.pauses_left == 0 || is_frozen(progress) || (finish_step_only && stage == BETWEEN_STEPS)) return;

    const Rules& rules = rules_of(batch, blockIdx.x);
    const int2* first_table = (const int2*)(batch.levels + rules.table_start[0]);
    u8* stored = row(batch.workspace, blockIdx.x, layout.workspace_bytes);
    const Rules* class_rules = ONE_TABLE ? pinned(&rules) : &rules;  // several tables leave no registers for that
    Engine engine = {layout, batch, rules, class_rules, pinned(first_table), IN_SHARED ? (u8*)shared_workspace : stored,
                     rules.vacancy_count, rules.candidates, rules.highest_need, progress.step, progress.last_move_step};
    engine.best.by_table = row((ByColor*)batch.levels_by_outlook, blockIdx.x, 2 * layout.most_tables);
    engine.admitted.by_table = engine.best.by_table + layout.most_tables;
    if (carry.has_begun) {
        if (IN_SHARED) warp_copy((u32*)engine.workspace, (u32*)stored, layout.workspace_bytes / 4);
        engine.step = carry.step, engine.last_move_step = carry.last_move_step, engine.now = carry.now;
        engine.best.only = by_group([&](int group) { return carry.best[group]; });
        engine.admitted.only = by_group([&](int group) { return carry.admitted[group]; });
        open_streams(engine);
        __syncwarp();
    } else {
        clear_workspace(engine);
        stage = PREPARING;
    }
    if (stage == PREPARING && prepare(engine, budget)) stage = BETWEEN_STEPS;

    int frames = 0, pause = layout.pause_count - progress.pauses_left, measured_step = progress.measured_step;
    for (bool leaving = engine.work >= budget; !leaving;) {  // preparing may have used up the budget
        int pause_step = batch.pauses[pause].step;
        if (stage == BETWEEN_STEPS && engine.step == pause_step) {  // at the start, and after a change
            stage = CHECKING, engine.now = {0, NONE};
        } else if (stage == BETWEEN_STEPS) {
            begin_step(engine);
            stage = TAKING_TURNS;
        }
        if (stage == TAKING_TURNS) {
            if (!take_turns(engine, budget)) break;
            stage = CHECKING, engine.now = {0, NONE};
        }
        Finding finding = may_have_stalled(engine) ? look_for_a_mover(engine, budget) : SOMEONE_CAN_MOVE;
        if (finding == OUT_OF_BUDGET) break;
        stage = BETWEEN_STEPS;
        bool stalled = finding == NOBODY_CAN_MOVE, at_pause = engine.step == pause_step;
        bool worth_measuring = at_pause || stalled || layout.stop.index != NONE;
        pause += at_pause;
        leaving = stalled || pause == layout.pause_count || finish_step_only || ++engine.work >= budget;
        if (worth_measuring || leaving) {
            bool measuring = worth_measuring && measured_step < engine.last_move_step;
            if (measuring) measured_step = engine.step;
            write_frame(engine, frames, stalled, measuring);
            leaving |= ++frames == layout.frames;
        }
    }

    __syncwarp();
    if (IN_SHARED) warp_copy((u32*)stored, (u32*)engine.workspace, layout.workspace_bytes / 4);
    if (lane() == 0) {
        progress.work += engine.work;
        carry = {engine.now, engine.step, engine.last_move_step, true, stage, frames};
#pragma unroll
        for (int group = 0; group < GROUPS; group++)
            carry.best[group] = engine.best.only.of[group], carry.admitted[group] = engine.admitted.only.of[group];
    }
}
