// model/streams.py on the device. Reads beside backends/cpu/streams.py.

DEVICE u64 splitmix(u64 seed, u64 index) {
    u64 z = seed + (index + 1) * GAMMA;
    z = (z ^ z >> 30) * FIRST_MULTIPLIER;
    z = (z ^ z >> 27) * SECOND_MULTIPLIER;
    return z ^ z >> 31;
}

DEVICE u64 open_stream(u64 key, int step, int purpose) { return splitmix(key, u64(step) * PURPOSE_SLOTS + purpose); }

DEVICE u32 order_key(u64 stream, u32 cell) { return splitmix(stream, cell) >> ORDER_KEY_SHIFT; }

DEVICE int candidate_slot(u64 stream, u32 cell, u32 attempt, u32 cells, u32 vacancies) {
    u64 bits = splitmix(stream, u64(attempt / 2) * cells + cell);
    return __umul64hi(bits * (attempt & 1 ? vacancies : 1), vacancies);
}

DEVICE int restless_gap(u64 stream, u32 number, const u64* gap_table) {
    u64 bits = splitmix(stream, number);
    int column = bits & LONG_GAP;
    u64 entry = gap_table[column];
    return bits >> GAP_BITS < entry >> GAP_BITS ? column : int(entry & LONG_GAP);
}
