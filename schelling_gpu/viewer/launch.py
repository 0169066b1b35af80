"""From the command line's options to a running viewer."""

import asyncio
import os
import secrets
import sys
import threading
import warnings
import webbrowser
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from schelling_gpu.analysis.datasets.carried import plan_of
from schelling_gpu.analysis.datasets.columns import group_names
from schelling_gpu.backends.cpu.engines import ENGINES
from schelling_gpu.declarations.keys import key_of, parameter_key, resolve
from schelling_gpu.declarations.options import POSITION, STEP
from schelling_gpu.errors import UserError, about
from schelling_gpu.inputs.by_group import values_by_key
from schelling_gpu.inputs.changes import changes_by_step
from schelling_gpu.inputs.options import known_keys, parse_single
from schelling_gpu.inputs.parameters import named_values
from schelling_gpu.limits import SEED_BITS
from schelling_gpu.live.replica import one_point, point_of_sweep
from schelling_gpu.model.initial import STARTS
from schelling_gpu.paths import check_suffix
from schelling_gpu.plots.palettes import group_colors
from schelling_gpu.runner.request import with_update
from schelling_gpu.store.files import check_new, written_whole
from schelling_gpu.store.reading import city_in
from schelling_gpu.text import fold
from schelling_gpu.viewer.browsing import Browsed
from schelling_gpu.viewer.driving import Driver
from schelling_gpu.viewer.history import History, as_keywords
from schelling_gpu.viewer.server import Viewer, listening_socket, serve
from schelling_gpu.viewer.watching import MIXED, Watched

BRINGING_THRESHOLDS = ("model", "utility", "initial_thresholds")  # or making them needless


@dataclass(frozen=True)
class Wanted:
    file: Path | None
    where: list[str] | None
    point: str | None
    replica: str | None
    seed: str | None
    steps: str | None
    flags: Mapping[str, Any]

    def of_a_city(self) -> "Wanted":
        """A city file stands for a live model in that city, which starts from its observed population."""
        if not (city := city_in(self.file)):
            return self
        if self.flags.get("city"):
            raise UserError("the file and --city both give the city", "Keep one.")
        start = self.flags.get("initial") or ("observed" if city.color is not None else None)
        return replace(self, file=None, flags={**self.flags, "city": str(self.file), "initial": start})

    def history(self) -> History | None:
        """None for a result alone. All that can be checked without the engine is."""
        options, changes = typed_options({**self.flags, "change": None}), self.flags.get("change") or []
        if self.file and self.point is None:
            if options.keys() - {"update"} or any((self.replica, self.seed, self.steps, changes)):
                raise UserError(
                    "these options are for a live model", "Add --point to run one of the file's, or leave them out."
                )
            return None
        if not self.file and (self.point is not None or self.where):
            raise UserError("--point and --where choose from a result", "Give its file.")
        sweep = (self.file, parse_single("point", self.point, POSITION)) if self.file else None
        brings_thresholds = any(key_of(name).declared.way or name in BRINGING_THRESHOLDS for name in options)
        may_be_a_snapshot = fold(options.get("initial", "random")) not in STARTS
        if not (sweep or brings_thresholds or may_be_a_snapshot):
            options = MIXED | options
        keywords = known_keys(as_keywords(options) | {"change": changes})
        parameters = one_point(point_of_sweep(*sweep)[0] if sweep else {}, keywords)[0].get("parameters", ())
        seed = parse_single("seed", self.seed) if self.seed else None
        if seed is None and not sweep:  # a sweep brings its own
            seed = secrets.randbits(SEED_BITS)
        return History(
            options,
            seed,
            parse_single("replica", self.replica or 0, POSITION),
            sweep,
            typed_changes(changes, parameters),
        )


def typed_options(flags: Mapping[str, Any], parameters: Collection[str] = ()) -> dict[str, Any]:
    """Return those that were given, with each group's value and each parameter under its own key."""
    options: dict[str, Any] = {}
    for name, value in flags.items():
        key = resolve(name, parameters) or parameter_key(name)
        if value is None:
            continue
        if key == "parameters":
            with about(key):
                options |= {parameter_key(own): values for own, values in named_values(value, "cap=4")}
        else:
            options.update(values_by_key(key, value, Path()))
    return options


def typed_changes(texts: list[str], parameters: Collection[str]) -> dict[int, dict[str, Any]]:
    with warnings.catch_warnings(action="ignore"):  # checking them has given those
        changes = changes_by_step(texts)
    return {step: typed_options(change, parameters) for step, change in changes.items()}


def write_grid(wanted: Wanted, output: Path, overwrite: bool) -> None:
    check_new(output, overwrite, source=wanted.file)
    check_suffix(output, "CSV", (".csv", ".txt"))
    wanted = wanted.of_a_city()
    if not (history := wanted.history()):
        raise UserError("only a live model has a grid to write", "Add --point.")
    watched = Watched(history)
    watched.advance(parse_single("steps", wanted.steps or 0, STEP))
    with written_whole(output) as file:
        file.write(watched.grid_file())


def view(wanted: Wanted, port: int, opens_browser: bool, palette: str | None, say: Callable[[str], None]) -> None:
    with listening_socket(port) as listener:
        wanted = wanted.of_a_city()
        history, steps = wanted.history(), parse_single("steps", wanted.steps or 0, STEP)
        browsed = Browsed(wanted.file, wanted.where) if wanted.file else None
        if browsed and not history and (update := wanted.flags.get("update")):
            with_update(plan_of(browsed.data), update)  # Another function is refused at once.
        if palette:  # a bad one is refused at once
            group_colors(group_names(browsed.data) if browsed else first_names(history), palette)
        ENGINES.may_wait = False
        viewer = Viewer(Driver(history, steps) if history else None, browsed, palette, wanted.flags.get("update"))

        def announce(address: str) -> None:
            say(address)
            if opens_browser and has_a_screen():
                threading.Thread(target=webbrowser.open, args=[address], daemon=True).start()

        asyncio.run(serve(viewer, listener, announce))


def first_names(history: Any) -> tuple[str, ...]:
    with warnings.catch_warnings(action="ignore"):  # checking the options has given them
        return one_point({}, known_keys(as_keywords(history.options)))[1].names


def has_a_screen() -> bool:
    """Without one, Linux would open a text browser in this terminal."""
    return sys.platform != "linux" or any(map(os.environ.get, ("DISPLAY", "WAYLAND_DISPLAY", "BROWSER")))
