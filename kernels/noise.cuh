// The noise of model/logit.py on the device. Reads beside backends/cpu/step/noise.py.

DEVICE u32 fixed_log2(const Engine& engine, u32 number) {
    constexpr int REST_BITS = 31 - TABLE_BITS;
    u32 exponent = 31 - __clz(number), mantissa = number << (31 - exponent) & 0x7fffffffu;
    const int* entry = engine.batch.log_table + (mantissa >> REST_BITS);
    u64 rise = u64(entry[1] - entry[0]) * (mantissa & ((1u << REST_BITS) - 1)) >> REST_BITS;
    return (exponent << LOG_BITS) + entry[0] + u32(rise);
}

DEVICE u32 noise(const Engine& engine, u64 bits) {
    u32 exponential = (32u << LOG_BITS) - fixed_log2(engine, u32(bits >> 32) | 1);
    return ((31u << LOG_BITS) - fixed_log2(engine, exponential)) >> (LOG_BITS - NOISE_BITS);
}

// It lies between this entry of the table and the next.
DEVICE const int* logistic_bounds(const Engine& engine, u64 bits) {
    return engine.batch.log_table + LOGISTICS_START + (bits >> (64 - CEILING_BITS));
}

DEVICE int logistic(const Engine& engine, u64 bits) {
    constexpr int SHIFT = LOG_BITS - NOISE_BITS;
    u32 uniform = u32(bits >> 32) | 1;
    return int(fixed_log2(engine, uniform) >> SHIFT) - int(fixed_log2(engine, 0 - uniform) >> SHIFT);
}
