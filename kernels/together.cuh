// Several turns at once, a lane each, with the very result of taking them one by one.
//
// Each lane judges one of the next 32 draws on the present grid. A *verdict* holds if no earlier lane's move changes
// anything that it rests on. The *run* is the turns before the first verdict that may not hold or needs the whole
// warp. Their moves touch different cells and slots, so they are made together. In a city a move takes the whole
// warp, so there a run only passes over turns that change nothing.

// As much of an agent as a trade needs.
DEVICE Agent from_lane(const Agent& agent, int source) {
    return {from_lane(agent.home, source), from_lane(agent.color, source), from_lane(agent.tolerance_class, source)};
}

DEVICE Turn from_lane(const Turn& turn, int source) {
    return {from_lane(turn.home, source), bool(from_lane(turn.is_restless, source)), from_lane(turn.number, source),
            __shfl_sync(ALL_LANES, turn.candidate_stream, source), IS_FORCED && from_lane(turn.is_forced, source)};
}

// Attempts that a lane judges alone. With so many, fewer than one in ten turns of `--model gauvin` needs the warp.
constexpr int LONE_ATTEMPTS = TRADES || IS_CITY ? 0 : GLANCES ? 4 : CHOICE == ANY && !MAY_CLOSE && !BY_DISTANCE ? 1 : 0;

struct Verdict {
    Agent agent, successor;               // the latter only in a trade
    Place home, seen[LONE_ATTEMPTS + 1];  // the last place seen is where it goes
    int slot = NONE;
    bool moves = false, is_hopeless = false, needs_warp = false;
};

DEVICE void judge_a_move(const Engine& engine, Turn turn, bool tries, Verdict& verdict) {
    const Agent& agent = verdict.agent;
    Place place = verdict.home;
    verdict.is_hopeless = tries && !may_move(engine, agent, turn);
    bool is_looking = tries && !verdict.is_hopeless;
    int enough = CHOICE == FIRST ? wish_in_turn(engine, agent, turn) : agent.need;
    bool anyone_may_find = ballot(is_looking && (ALL_ARE_HOPEFUL || enough <= best_for(engine, agent)));
    int attempts = anyone_may_find ? engine.candidates : 0;
#pragma unroll
    for (int attempt = 0; attempt < LONE_ATTEMPTS; attempt++) {
        if (is_looking & (attempt < attempts)) {
            int slot = draw_slot(engine, turn, attempt);
            place = place_of(engine.layout, engine.vacancies()[slot]);
            if (CHOICE == ANY || level_for(engine, agent, place, look_at(engine, place)) >= enough)
                verdict.slot = slot, is_looking = false;
        }
        verdict.seen[attempt] = place;
    }
    verdict.seen[LONE_ATTEMPTS] = place;
    verdict.moves = verdict.slot != NONE, verdict.needs_warp = is_looking;
}

DEVICE void judge_a_trade(const Engine& engine, Turn turn, bool tries, Verdict& verdict) {
    verdict.successor = tries ? draw_successor(engine, verdict.agent, turn) : verdict.agent;
    verdict.seen[LONE_ATTEMPTS] = place_of(engine.layout, verdict.successor.home);
    bool made = tries && is_made(engine, verdict.agent, verdict.successor, turn);
    verdict.moves = made && !IS_CITY, verdict.needs_warp = made && IS_CITY;
}

DEVICE Verdict judge_alone(const Engine& engine, Turn turn) {
    Verdict verdict;
    verdict.home = place_of(engine.layout, turn.home);
    verdict.agent = agent_at(engine, turn.home, look_at(engine, verdict.home));
    bool tries = verdict.agent.color != VACANT && (turn.is_restless || is_dissatisfied(verdict.agent));
    tries = tries && takes_its_turn(engine, verdict.agent, turn);
    if (TRADES) judge_a_trade(engine, turn, tries, verdict);
    else judge_a_move(engine, turn, tries, verdict);
    return verdict;
}

// The lanes whose verdict the moves of earlier lanes may have changed.
DEVICE u32 doubtful_lanes(Engine& engine, const Verdict& verdict, u32 movers) {
    if (verdict.moves) claim(engine, LEFT, verdict.home);
    if (verdict.moves && RELOCATION != FLIP) claim(engine, ENTERED, verdict.seen[LONE_ATTEMPTS]);
    __syncwarp();
    u32 matter = lanes_near(engine, verdict.home) | (verdict.is_hopeless ? movers : 0);  // any move may raise `best`
#pragma unroll
    for (int attempt = 0; attempt < LONE_ATTEMPTS; attempt++) matter |= lanes_near(engine, verdict.seen[attempt]);
    if (RELOCATION == SWAP) matter |= lanes_near(engine, verdict.seen[LONE_ATTEMPTS]);
    __syncwarp();
    clear_claims(engine);
    return ballot(matter & earlier_lanes());
}

DEVICE void move_together(Engine& engine, const Verdict& verdict, u32 movers) {
    Place from = verdict.home, to = verdict.seen[LONE_ATTEMPTS];
    if (movers & 1u << lane()) {
        int changed_bits = verdict.agent.color ^ (TRADES ? verdict.successor.color : VACANT);
        toggle(engine, from, changed_bits);
        if (RELOCATION != FLIP) toggle(engine, to, changed_bits);
        if (TRADES) hand_over(engine, verdict.agent, verdict.successor);
        else hand_over(engine, verdict.agent, verdict.slot, cell_at(engine.layout, to));
    }
    note_a_move(engine);
    for (; movers && !best_is_enough(engine); movers &= movers - 1, engine.work++) {
        int mover = first_lane(movers);
        notice_changes(engine, {from_lane(from.x, mover), from_lane(from.y, mover)},
                       {from_lane(to.x, mover), from_lane(to.y, mover)});
    }
}

// Take a run of drawn turns, one from each of the lanes that are `left`. Returns the lane after the run, as a bit, if
// its turn is known to need the whole warp.
DEVICE u32 take_run(Engine& engine, Turn turn, u32 left) {
    Verdict verdict = judge_alone(engine, turn);
    u32 agents = left & ballot(verdict.agent.color != VACANT), movers = IS_CITY ? 0 : ballot(verdict.moves);
    u32 past_the_step = ballot(engine.now.key + __popc(agents & earlier_lanes()) >= engine.rules.agents);
    u32 doubtful = past_the_step | (movers ? doubtful_lanes(engine, verdict, movers) : 0);
    u32 ends = left & (doubtful | ballot(verdict.needs_warp));
    u32 first_end = ends & -ends, run = left & (first_end - 1);  // all lanes, if none ends it
    engine.now = {engine.now.key + __popc(agents & run), engine.now.cell + __popc(run)};
    engine.work += IS_CITY ? work_of_a_draw(engine) : 1 + WINDOW_SIDE / 2 + work_of_a_draw(engine);
    if (movers & run) move_together(engine, verdict, movers & run);
    return first_end & ~doubtful;
}

// The same where every agent's turn needs the whole warp, so that only draws of a vacancy are passed over.
DEVICE u32 pass_over_vacancies(Engine& engine, Turn turn, u32 left) {
    u32 agents = left & ballot(engine.color()[turn.home] != VACANT), first = agents & -agents;
    engine.now.cell += __popc(left & (first - 1));
    return first;
}

// Take the held turns up to the first that ends in a trade. See trades_in_lanes. Returns how many are held then.
DEVICE int take_held_trades(Engine& engine, int held) {
    int home = engine.held.cell;
    Turn turn = {home, true, home, 0, is_forced(engine, home)};
    Agent agent = agent_at(engine, home), successor = draw_successor(engine, agent, turn);
    u32 made = ballot(lane() < held && takes_its_turn(engine, agent, turn) && is_made(engine, agent, successor, turn));
    int last = made ? first_lane(made) : held - 1, source = min(lane() + last + 1, WARP - 1);
    engine.now = {from_lane(engine.held.key, last), from_lane(home, last)};
    if (made) trade(engine, from_lane(agent, last), from_lane(successor, last));
    held -= last + 1;
    int next_key = from_lane(engine.held.key, source);
    engine.held = {lane() < held ? next_key : NONE, from_lane(home, source)};
    engine.work += 1 + last / 4 + WINDOW_SIDE / 4 + work_of_a_draw(engine);
    return held;
}
