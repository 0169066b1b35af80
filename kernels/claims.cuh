// Which lanes' moves would change what is seen from a place, in a few instructions for all lanes at once.
//
// A lane *claims* the columns and the rows within RADIUS of a place, by setting its bit in a word for each. It is
// near another place if it has claimed both its column and its row. Lines that lie CLAIM_LINES apart share a word,
// so on large grids a lane is sometimes taken to be near when it is not.

enum End { LEFT, ENTERED };  // of a move. Each has its own words.

DEVICE u32* column_claims(const Engine& engine, End end, u32 x) {
    return engine.claims() + 2 * end * CLAIM_LINES + x % CLAIM_LINES;
}

DEVICE u32* row_claims(const Engine& engine, End end, u32 y) { return column_claims(engine, end, y) + CLAIM_LINES; }

// Lanes may call this apart.
DEVICE void claim(Engine& engine, End end, Place place) {
#pragma unroll(RADIUS <= 2 ? WINDOW_SIDE : 1)
    for (int by = -RADIUS; by <= RADIUS; by++) {
        atomicOr(column_claims(engine, end, moved(place.x, by, engine.layout.width)), 1u << lane());
        atomicOr(row_claims(engine, end, moved(place.y, by, engine.layout.height)), 1u << lane());
    }
}

DEVICE u32 lanes_near(const Engine& engine, Place place) {
    return (*column_claims(engine, LEFT, place.x) & *row_claims(engine, LEFT, place.y)) |
           (*column_claims(engine, ENTERED, place.x) & *row_claims(engine, ENTERED, place.y));
}

DEVICE void clear_claims(Engine& engine) {
#pragma unroll
    for (int word = 0; word < 4 * CLAIM_LINES; word += WARP) engine.claims()[word + lane()] = 0;
}
