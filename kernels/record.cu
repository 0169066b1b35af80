// From measured frames to the replica's own arrays, its records and its snapshots.

DEVICE bool is_frozen(const Progress& progress) { return progress.stall_step != NONE || progress.stop_step != NONE; }

DEVICE void update_values(const Layout& layout, const Census& census, Sums& sums, const u64* moves, double* values) {
    for (int own = 0; own < layout.classes; own++) sums.moves += moves[own];
    evaluate(sums, census, values);
}

// Make a frame the replica's state.
DEVICE void adopt(const Layout& layout, const Batch& batch, i64 index) {
    int replica = blockIdx.x, cells = layout.cells;
    const Rules& rules = rules_of(batch, replica);
    const u64* moves = row(batch.frame_moves, index, layout.classes);
    __syncwarp();
    for_each_field(batch, cells, [&](u8* field, u8* frames, u8*, int bytes) {
        warp_copy(row(field, replica, bytes), row(frames, index, bytes), bytes);
    });
    warp_copy(row(batch.vacancies, replica, layout.most_vacancies),
              row(batch.frame_vacancies, index, layout.most_vacancies), rules.vacancy_count);
    warp_copy(row(batch.moves_so_far, replica, layout.classes), moves, layout.classes);
    if (lane() == 0) {
        Frame& frame = batch.frames[index];
        Progress& progress = batch.progress[replica];
        progress.step = frame.step, progress.last_move_step = frame.last_move_step;
        if (frame.stalled) progress.stall_step = frame.last_move_step;
        if (frame.measuring) {
            update_values(layout, rules.census, frame.sums, moves, progress.values);
            progress.measured_step = frame.step;
        }
        const Stop& stop = layout.stop;
        if (stop.index != NONE && stop.sign * (progress.values[stop.index] - stop.value) >= 0)
            progress.stop_step = frame.step;
    }
    __syncwarp();
}

// Only where flips change their sizes in some phase does the host give room for them.
DEVICE bool counts_groups(const Batch& batch) { return batch.group_sizes != nullptr; }

DEVICE void write_pause(const Layout& layout, const Batch& batch, Pause pause) {
    int replica = blockIdx.x, classes = layout.classes, cells = layout.cells;
    if (pause.record != NONE) {
        i64 index = i64(replica) * layout.records + pause.record;
        warp_copy(row(batch.records, index, COLUMN_COUNT), batch.progress[replica].values, COLUMN_COUNT);
        warp_copy(row(batch.moves_by_class, index, classes), row(batch.moves_so_far, replica, classes), classes);
        for (int group = 0; counts_groups(batch) && group < GROUPS; group++) {
            u64 size = 0;
            for (int cell = lane(); cell < cells; cell += WARP) size += row(batch.color, replica, cells)[cell] == BLUE + group;
            size = warp_sum(size);
            if (lane() == 0) row(batch.group_sizes, index, GROUPS)[group] = size;
        }
    }
    if (pause.snapshot != NONE) {
        i64 index = i64(replica) * layout.snapshots + pause.snapshot;
        for_each_field(batch, cells, [&](u8* field, u8*, u8* snapshots, int bytes) {
            warp_copy(row(snapshots, index, bytes), row(field, replica, bytes), bytes);
        });
    }
}

// Frames past the one that meets the stop condition are dropped. A stalled or stopped replica fills in all
// pauses that are left, over several launches if they exceed `budget`.
//
// Launch: one block of one warp per replica.
extern "C" __global__ void __launch_bounds__(WARP, RESIDENT_BLOCKS) record(const Layout layout, const Batch batch, int budget) {
    Progress& progress = batch.progress[blockIdx.x];
    Carry& carry = batch.carry[blockIdx.x];
    int pause = layout.pause_count - progress.pauses_left;
    for (int number = 0; number < carry.frames && !is_frozen(progress); number++) {
        adopt(layout, batch, i64(blockIdx.x) * layout.frames + number);
        if (progress.step == batch.pauses[pause].step) write_pause(layout, batch, batch.pauses[pause++]);
    }
    for (int work = 0; is_frozen(progress) && pause < layout.pause_count && work < budget; pause++) {
        write_pause(layout, batch, batch.pauses[pause]);
        work += batch.pauses[pause].snapshot == NONE && !counts_groups(batch) ? 1 : 1 + layout.cell_words / 2;
    }
    __syncwarp();
    if (lane() == 0) {
        progress.pauses_left = layout.pause_count - pause;
        carry.frames = 0;
        if (is_frozen(progress)) carry.stage = BETWEEN_STEPS;
    }
}
