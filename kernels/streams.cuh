// model/streams.py on the device. Reads beside backends/cpu/streams.py.

DEVICE u64 mix(u64 z) {
    z = (z ^ z >> 30) * FIRST_MULTIPLIER;
    z = (z ^ z >> 27) * SECOND_MULTIPLIER;
    return z ^ z >> 31;
}

// A stream is kept one GAMMA further on than in Python, which saves an addition in every draw.
DEVICE u64 draw(u64 stream, u64 index) { return mix(stream + index * GAMMA); }

DEVICE u64 substream(u64 stream, u64 index) { return draw(stream, index) + GAMMA; }

DEVICE u64 open_stream(u64 key, int step, int purpose) {
    return substream(key + GAMMA, u64(step) * PURPOSE_SLOTS + purpose);
}

DEVICE u32 order_key(u64 stream, u32 cell) { return draw(stream, cell) >> ORDER_KEY_SHIFT; }

DEVICE int candidate_slot(u64 stream, u32 cell, u32 attempt, u32 cells, u32 vacancies) {
    u64 bits = draw(stream, u64(attempt / 2) * cells + cell);
    return __umul64hi(bits * (attempt & 1 ? vacancies : 1), vacancies);
}

DEVICE int restless_gap(u64 stream, u32 number, const u64* gap_table) {
    u64 bits = draw(stream, number);
    int column = bits & LONG_GAP;
    u64 entry = gap_table[column];
    return bits >> GAP_BITS < entry >> GAP_BITS ? column : int(entry & LONG_GAP);
}
