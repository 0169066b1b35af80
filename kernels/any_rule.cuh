// Steps under every rule but the paper's. Reads beside backends/cpu/any_rule.py.
//
// Nothing is known here of what the vacancies offer, so every dissatisfied agent gets its turn.

namespace any_rule {

DEVICE void begin_step(Engine& engine) {
    open_step(engine);
    if (TURN_ORDER == DRAWN) {
        engine.now = {0, -1};  // the turns taken, and the last draw
        return;
    }
    review_all(engine, [&](int cell, int, int) {
        if (TURN_ORDER == LISTED) set_bit(engine.marked(), cell);  // it will try as if restless
        enqueue(engine, cell, order_key(engine.order_stream, cell));
    });
}

DEVICE void take_turn(Engine& engine, int home, bool restless, int turn_number) {
    Mover mover = mover_at(engine, home);
    if (mover.at_home >= mover.need && !restless) return;
    int slot = choose(engine, mover, turn_number);
    if (slot != NONE) move(engine, home, slot, mover.color);
}

// The lanes draw 32 cells at once, and the first that holds an agent has the turn.
DEVICE int next_drawn_home(Engine& engine) {
    for (int first = engine.now.cell + 1;; first += WARP, engine.work++) {
        int cell = __umul64hi(draw(engine.order_stream, first + lane()), engine.layout.cells);
        if (u32 hits = ballot(look_at(engine, cell).color != VACANT)) {
            engine.now = {engine.now.key + 1, first + first_lane(hits)};
            return from_lane(cell, first_lane(hits));
        }
    }
}

// Take the step's remaining turns, and at least one. Returns false if the budget ran out first.
DEVICE bool take_turns(Engine& engine, int budget) {
    u64 candidate_stream = open_stream(engine.key(), engine.step, CANDIDATES);
    u64 restless_stream = open_stream(engine.key(), engine.step, DRAWN_RESTLESS);
    do {
        if (TURN_ORDER == DRAWN ? engine.now.key == engine.rules.agents : !next_turn(engine)) return true;
        int home = TURN_ORDER == DRAWN ? next_drawn_home(engine) : engine.now.cell, number = engine.now.cell;
        if (TURN_ORDER == DRAWN) engine.candidate_stream = substream(candidate_stream, number);
        bool restless = TURN_ORDER == DRAWN ? draw(restless_stream, number) >> 1 < engine.rules.move_chance
                                            : has_bit(engine.marked(), home);
        take_turn(engine, home, restless, number);
    } while (++engine.work < budget);
    return false;
}

// For each class and color: no vacancy offers more, even to a mover that leaves itself out.
DEVICE void bound_offers(Engine& engine, int* bounds) {
    __syncwarp();
    for (int index = 0; index < 2 * engine.layout.classes; index++) {
        int color = BLUE + index % 2, own_class = index / 2, bound = 0;
        for (int slot = lane(); slot < engine.vacancy_count; slot += WARP) {
            Site site = look_at(engine, engine.vacancies()[slot]);
            bound = max(bound, level_for(engine, site, color, own_class));
            site.blue -= !COUNTS_ITSELF && color == BLUE && site.blue;
            site.green -= !COUNTS_ITSELF && color == GREEN && site.green;
            bound = max(bound, level_for(engine, site, color, own_class));
        }
        bound = warp_max(bound);
        if (lane() == 0) bounds[index] = bound;
    }
    __syncwarp();
}

DEVICE bool nobody_can_move(Engine& engine) {
    if (!engine.vacancy_count) return true;
    bool takes_any = CHOICE == ANY || (CHOICE == LOGIT && engine.rules.is_warm);
    int* bounds = row(engine.batch.offer_bounds, blockIdx.x, 2 * engine.layout.classes);
    if (!takes_any) bound_offers(engine, bounds);
    for (int first = 0; first < engine.layout.cells; first += WARP) {
        int cell = min(first + lane(), engine.layout.cells - 1);
        Mover own = mover_at(engine, cell);
        bool tries = own.color != VACANT && (own.at_home < own.need || engine.rules.restless_per_step);
        u32 suspects = ballot(tries && (takes_any || own.lowest_taken() <= bounds[2 * own.own_class + own.color - BLUE]));
        if (suspects && (takes_any || COUNTS_ITSELF)) return false;
        for (; suspects; suspects &= suspects - 1) {
            Mover mover = mover_at(engine, from_lane(cell, first_lane(suspects)));
            toggle_itself(engine, mover);
            int highest = highest_offer(engine, mover);
            toggle_itself(engine, mover);
            if (mover.lowest_taken() <= highest) return false;
        }
    }
    engine.work += engine.layout.cell_words / 4;
    return true;
}

}  // namespace any_rule
