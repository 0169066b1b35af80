"""Resident blocks of one warp per SM, from NVIDIA's published limits."""

# By target: blocks per SM, shared kilobytes per SM, and bytes of them reserved per block.
LIMITS = {75: (16, 64, 0), 80: (32, 164, 1024), 86: (16, 100, 1024), 89: (24, 100, 1024), 90: (32, 228, 1024)}
REGISTERS_PER_SCHEDULER, SCHEDULERS = 16384, 4


def round_up(value, unit):
    return -(-value // unit) * unit


def resident_blocks(target, registers, shared_bytes):
    blocks, kilobytes, reserved = LIMITS[target]
    by_registers = SCHEDULERS * (REGISTERS_PER_SCHEDULER // round_up(32 * registers, 256))
    return min(
        blocks, by_registers, 1024 * kilobytes // round_up(shared_bytes + reserved, 128 if target >= 80 else 256)
    )
