// The grid or the city, which the step reaches through these functions. Reads beside backends/cpu/step/space.py.

// The loads are independent, so they cost about one wait.
DEVICE Site look_at(const Engine& engine, Place place) {
    if (IS_CITY) return look_at_counts(engine, place.x);
    return TILED ? look_at_tiles(engine, place) : look_at_rows(engine, place);
}

DEVICE Site look_at(const Engine& engine, int cell) { return look_at(engine, place_of(engine.layout, cell)); }

// What is seen with one agent of this color less, if there is any.
DEVICE Site without_a_friend(Site site, int color) {
    auto fewer = [&](int group) {
        return color == BLUE + group ? max(site.neighbors.of[group] - 1, 0) : site.neighbors.of[group];
    };
    return {site.color, by_group(fewer), site.cell};
}

DEVICE bool sees(const Engine& engine, Place viewer, Place seen) {
    return IS_CITY ? has_link(engine, viewer.x, seen.x) : are_in_one_window(engine, viewer, seen);
}

DEVICE bool are_neighbors(const Engine& engine, int cell, int other) {
    Place first = place_of(engine.layout, cell), second = place_of(engine.layout, other);
    return sees(engine, first, second) || (IS_CITY && sees(engine, second, first));
}

// The first few indices give the places whose view depends on `center`, and `center` itself. Later ones repeat them.
DEVICE Place place_around(const Engine& engine, Place center, int index) {
    if (!IS_CITY) return place_in_window(engine, center, index);
    Viewers viewers = viewers_of(engine, center.x);
    return {index < viewers.count ? __ldg(viewers.homes + index) : center.x, 0};
}

// That of a warp's worth of cells. In a city each lane walks a list.
constexpr int WORK_OF_TAKING_IN = IS_CITY ? 1 + TABLE_SIDE * (GROUPS + 4) / 512 : 1;

// Into a cleared workspace. One lane does this alone.
DEVICE void take_in_cell(Engine& engine, int cell, const i8* colors) {
    if (IS_CITY) count_neighbors(engine, cell, colors);
    else if (colors[cell] > VACANT) toggle(engine, place_of(engine.layout, cell), colors[cell]);
}

// The first place goes from one color to another and, unless that is a flip, the second the other way.
// The lanes share the work.
DEVICE void exchange_colors(Engine& engine, Place first, Place second, int gone, int come) {
    if (IS_CITY) {
        recolor_home(engine, first.x, gone, come);
        if (RELOCATION != FLIP) recolor_home(engine, second.x, come, gone);
    } else if (lane() < (RELOCATION == FLIP ? 1 : 2) * COPIES) {
        toggle_copy(engine, lane() & COPIES ? second : first, gone ^ come, lane());
    }
}
