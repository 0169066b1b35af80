// Collectives of a whole warp, and bit sets. Every collective is called by all 32 lanes together.

constexpr u32 ALL_LANES = 0xffffffffu;

DEVICE int lane() { return threadIdx.x % WARP; }

DEVICE u32 earlier_lanes() { return (1u << lane()) - 1; }

DEVICE u32 ballot(bool vote) { return __ballot_sync(ALL_LANES, vote); }

DEVICE int first_lane(u32 lanes) { return __ffs(lanes) - 1; }

DEVICE int from_lane(int value, int source) { return __shfl_sync(ALL_LANES, value, source); }

// The compiler would work an address out again at every use, unless it comes from a shuffle.
template <class T>
DEVICE T* pinned(T* address) { return (T*)__shfl_sync(ALL_LANES, u64(address), 0); }

DEVICE u32 warp_min(u32 value) {
#if __CUDA_ARCH__ >= 800
    return __reduce_min_sync(ALL_LANES, value);
#else
    for (int span = WARP / 2; span; span /= 2) value = min(value, __shfl_xor_sync(ALL_LANES, value, span));
    return value;
#endif
}

DEVICE int warp_max(int value) {
#if __CUDA_ARCH__ >= 800
    return __reduce_max_sync(ALL_LANES, value);
#else
    for (int span = WARP / 2; span; span /= 2) value = max(value, __shfl_xor_sync(ALL_LANES, value, span));
    return value;
#endif
}

DEVICE ByColor warp_max(ByColor values) {
    return by_group([&](int group) { return warp_max(values.of[group]); });
}

DEVICE u64 warp_min_wide(u64 value) {
    u32 high = warp_min(value >> 32);
    return u64(high) << 32 | warp_min(value >> 32 == high ? u32(value) : ~0u);
}

// The value of the first lane that holds, where the values rise by one from lane to lane.
DEVICE u32 first_holder(bool holds, u32 value) {
#if __CUDA_ARCH__ >= 800
    return warp_min(holds ? value : ~0u);
#else
    return value - lane() + first_lane(ballot(holds));
#endif
}

DEVICE u64 warp_sum(u64 value) {
    for (int span = WARP / 2; span; span /= 2) value += __shfl_xor_sync(ALL_LANES, value, span);
    return value;
}

template <class Number>
DEVICE Number sum_up_to_lane(Number value) {
    for (int span = 1; span < WARP; span *= 2) {
        Number earlier = __shfl_up_sync(ALL_LANES, value, span);
        if (lane() >= span) value += earlier;
    }
    return value;
}

template <class To, class From>
DEVICE void warp_copy(To* target, const From* source, int length) {
    for (int i = lane(); i < length; i += WARP) target[i] = source[i];
}

DEVICE void warp_fill(u32* target, u32 value, int length) {
#pragma unroll 1
    for (int i = lane(); i < length; i += WARP) target[i] = value;
}

DEVICE bool has_bit(const u32* bits, u32 index) { return bits[index >> 5] & 1u << (index & 31); }

DEVICE void set_bit(u32* bits, u32 index) { atomicOr(bits + (index >> 5), 1u << (index & 31)); }

DEVICE void clear_bit(u32* bits, u32 index) { atomicAnd(bits + (index >> 5), ~(1u << (index & 31))); }
