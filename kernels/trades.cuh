// Whether a swap or a flip is made. Reads beside backends/cpu/step/trades.py. Lanes may call all of these apart.

constexpr bool TRADES = RELOCATION != VACANCY;

// One of the group that comes so many after the next to the leaver's. It gives up the leaver's level.
DEVICE Agent newcomer(Agent leaver, int number) {
    leaver.color += 1 + number;
    if (leaver.color >= BLUE + GROUPS) leaver.color -= GROUPS;
    return leaver;
}

DEVICE Agent draw_successor(const Engine& engine, const Agent& agent, Turn turn) {
    if (RELOCATION == FLIP) return newcomer(agent, __umul64hi(draw_for(engine, PARTNER, turn.number), GROUPS - 1));
    for (u64 index = turn.number;; index += 1ull << ATTEMPT_SHIFT) {
        Agent other = agent_at(engine, __umul64hi(draw_for(engine, PARTNER, index), engine.layout.cells));
        if (other.color != VACANT) return other;
    }
}

// That of drawing one, where few cells hold an agent.
DEVICE int work_of_a_draw(const Engine& engine) {
    return RELOCATION == SWAP ? u32(engine.layout.cells) / u32(engine.rules.agents) / 4 : 0;
}

DEVICE int appeal_to(const Engine& engine, const Agent& party, int home) {
    return level_for(engine, party, home) - (CHOICE == LOGIT ? party.level : least_accepted(engine, party));
}

// Under a logit, what a trade adds to the sum of the levels. Otherwise it is negative if either refuses.
DEVICE int felt_appeal(const Engine& engine, const Agent& agent, const Agent& successor) {
    int appeal = appeal_to(engine, successor, agent.home);
    if (RELOCATION == SWAP) {
        int to_agent = appeal_to(engine, agent, successor.home);
        appeal = CHOICE == LOGIT ? appeal + to_agent : min(appeal, to_agent);
    }
    // To a cold logit, a gain or loss that rounding may have made is none.
    return CHOICE == LOGIT && ACCEPT != ALWAYS && max(appeal, -appeal) <= TIE_UNITS ? 0 : appeal;
}

DEVICE bool is_agreed(const Engine& engine, const Agent& agent, const Agent& successor, Turn turn) {
    i64 gain = felt_appeal(engine, agent, successor);
    if (CHOICE != LOGIT) return gain >= 0 || turn.is_forced;
    u64 bits = draw_for(engine, TRADE_NOISE, turn.number);
    auto beats = [&](i64 noise) { return gain * (1 << LEVEL_SHIFT) > i64(engine.rules.heat) * noise; };
    const int* bounds = logistic_bounds(engine, bits);
    bool beats_lowest = beats(__ldg(bounds)), beats_highest = beats(__ldg(bounds + 1));
    return beats_lowest == beats_highest ? beats_highest : beats(logistic(engine, bits));
}

DEVICE bool is_made(const Engine& engine, const Agent& agent, const Agent& successor, Turn turn) {
    if (successor.color == agent.color || !is_agreed(engine, agent, successor, turn)) return false;
    return RELOCATION == FLIP || !are_neighbors(engine, agent.home, successor.home);
}

// Whether there is any chance.
DEVICE bool may_be_agreed(const Engine& engine, const Agent& agent, const Agent& successor) {
    return MAY_ACCEPT_ANYTHING || felt_appeal(engine, agent, successor) >= 0;
}
