"""A live model as the page sees and changes it. One thread at a time may use it: see driving.py."""

import io
import secrets
import warnings
from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import replace
from fractions import Fraction
from typing import Any

import numpy as np
import tomli_w

from schelling_gpu.declarations.fields import BLUE, OUTSIDE, VACANT
from schelling_gpu.declarations.keys import key_of, parameter_key, takes_maps
from schelling_gpu.declarations.kinds import whole
from schelling_gpu.declarations.measures import COLUMNS
from schelling_gpu.declarations.options import (
    CITY,
    FROM_GRID,
    MODELS,
    POSITION,
    RULE,
    RUN_OPTIONS,
    THRESHOLDS,
    UPDATE_OPTIONS,
)
from schelling_gpu.errors import UserError
from schelling_gpu.inputs.cities import city_as_table
from schelling_gpu.inputs.grids import grid_as_table
from schelling_gpu.inputs.maps import are_numbers
from schelling_gpu.inputs.options import parse_single
from schelling_gpu.inputs.updates import update_as_table
from schelling_gpu.live.replica import LiveReplica
from schelling_gpu.measures.survey import no_observed_population
from schelling_gpu.model.point import Point, Rule
from schelling_gpu.numbers import spell
from schelling_gpu.plan.thresholds import bears_on_thresholds
from schelling_gpu.plots.layers import Layers
from schelling_gpu.text import shortened, shown, storable
from schelling_gpu.viewer.controls import (
    NEED_A_NEW_START,
    controls_of,
    given_options,
    label_of,
    text_of,
    threshold_ways,
)
from schelling_gpu.viewer.curves import Curves
from schelling_gpu.viewer.explaining import explanation
from schelling_gpu.viewer.frames import frame_of, map_of
from schelling_gpu.viewer.history import History

MIXED = {"f1": "3/24", "f2": "20/24"}  # the paper's mixed pattern, for a viewer that is given no thresholds
SLOW_SPEED, USUAL_SPEED = 3.0, 30.0  # steps a second
PAPERS_MODELS = {
    "one threshold": {"tolerance": "8/24"},
    "two thresholds": MIXED,
}
MODELS_ON_OFFER: dict[str, dict[str, str]] = PAPERS_MODELS | {
    name: {"model": name} for name in (one.replace("_", "-") for one in MODELS)
}


class Watched:
    def __init__(self, history: History) -> None:
        self.revision = 0  # rises whenever the controls change
        self.ever_shown: dict[str, set[str]] = defaultdict(set)  # by control, so that a slider can return to each
        self.begin(history)
        self.given = given_options(self.model.spec)

    def begin(self, history: History) -> None:
        self.model = history.start()
        self.planned = dict(self.model.pending)  # its changes, with those that a sweep brings
        self.model.make_due_change()
        self.history, self.revision = history, self.revision + 1
        self.curves = Curves(self.model)
        self.unchanged: LiveReplica | None = None  # as it was before the last changes
        self.record()

    def advance(self, steps: int) -> None:
        spec = self.model.spec
        run_to(self.model, self.model.time + steps)
        self.model.make_due_change()
        self.revision += self.model.spec is not spec

    def record(self) -> None:
        self.curves.record(self.model, self.changes_so_far())

    def reset(self) -> None:
        """With the options as they stand."""
        self.begin(self.history_so_far().from_the_start(self.model.spec))

    def start_afresh(self) -> None:
        self.start_anew("seed", str(secrets.randbelow(10**6)))

    def models_on_offer(self) -> list[str]:
        """A sweep's point stays what it is."""
        return [] if self.history.sweep else list(MODELS_ON_OFFER)

    def model_in_use(self) -> str:
        if "model" in self.model.spec:
            return self.model.spec["model"]
        if self.model.point.kind.rule != Rule() or not self.model.spec.keys() & {"tolerance", "f1"}:
            return "your own"
        return list(PAPERS_MODELS)["f1" in self.model.spec]

    @property
    def usual_speed(self) -> float:
        """A named model has mostly come to rest after a dozen steps."""
        return SLOW_SPEED if "model" in self.model.spec else USUAL_SPEED

    def history_so_far(self) -> History:
        return self.history.before(self.model.time + 1)

    def change(self, name: str, value: str) -> dict[str, Any]:
        """Only what a control offers is taken, so no request can name a file."""
        ways = threshold_ways(self.model.spec, self.model.point)[0]
        # A control without words takes any text, which is then read as a number.
        words: dict[str, Any] = {control["name"]: control.get("words") for control in self.controls()}
        words |= {"way": list(ways), "model": self.models_on_offer()}
        if name not in words or (words[name] is not None and value not in words[name]):
            raise UserError(f"{shown(value)} is not on offer for {shown(name)}", "Use one of the controls.")
        name = next(known for known in words if known == name)  # That key tells an option from a parameter.
        if takes_maps(name) and not are_numbers(value):
            raise UserError(f"{shown(value)} is not a number", "A map can be given only on the command line.")
        options = ways[value] if name == "way" else {name: value}
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", UserWarning)
            if name in NEED_A_NEW_START:
                self.start_anew(name, options[name])
            else:
                self.change_now(options)
        return {"warning": " ".join(str(warning.message) for warning in caught if warning.category is UserWarning)}

    def start_anew(self, name: str, value: str) -> None:
        history = self.history_so_far().from_the_start(self.model.spec)
        if name == "seed":
            history = replace(history, seed=parse_single("seed", value))
        elif name == "replica":
            history = replace(history, replica=parse_single("replica", value, POSITION))
        elif name == "model":
            history = replace(history, options=self.kept_under_any_model(history.options) | MODELS_ON_OFFER[value])
        else:
            options = {**history.options, name: value}
            if name == "groups":
                options.pop("blue_fraction", None)
            history = replace(history, options=options)
        self.begin(history)

    def kept_under_any_model(self, options: Mapping[str, Any]) -> dict[str, Any]:
        """A model brings the thresholds, the rule and a plain grid. The place, its people and their homes stay."""
        update, kept = self.model.steered.update, {}
        for name, value in options.items():
            key = key_of(name)
            if key.is_parameter:
                is_kept = bool(update and update.takes(name))
            elif key.is_of("groups", "city", "mask"):
                is_kept = True
            else:
                is_kept = key.declared.topic not in (THRESHOLDS, CITY, RULE) or key.is_of("attitude", "mobility")
            if is_kept:
                kept[name] = value
        has_a_map = any(takes_maps(name) and not are_numbers(value) for name, value in kept.items())
        if has_a_map and "size" in self.model.spec:
            kept["size"] = self.model.spec["size"]
        return kept

    def change_now(self, options: Mapping[str, Any]) -> None:
        """Further changes at the same step take the place of the earlier ones, so a drag leaves only its end."""
        time, tried = self.model.time, self.model.copy()
        tried.set(options)
        history = self.history.with_change(time, options, tried.spec)
        if time == 0:  # then the run still starts as a sweep without that change does
            later = {step: change for step, change in history.changes.items() if step}
            self.begin(replace(history.before(1).from_the_start(tried.spec), changes=later))
            return
        self.record()
        if not self.unchanged or self.unchanged.time != time:
            self.unchanged = self.model if time not in self.history.changes else self.before_changes_at(time)
        changed = self.unchanged.copy()
        changed.set(history.changes[time])
        self.model, self.history, self.revision = changed, history, self.revision + 1

    def before_changes_at(self, step: int) -> LiveReplica:
        """This takes as long as the run so far. It is needed only where the run was set up with a change."""
        run_to(model := self.history.before(step).start(), step)
        model.pending |= self.model.pending
        return model

    def controls(self) -> list[dict[str, Any]]:
        return controls_of(self.model, self.given, self.ever_shown)

    def frame(self, query: Mapping[str, str], palette: Any) -> tuple[dict[str, Any], bytes]:
        model, city = self.model, self.model.point.city
        layers = Layers(model.field("color"), model.thresholds, model.settings(), model.steered.point, palette)
        marks = model.dissatisfied() if query.get("marks") == "true" else None
        about, content = frame_of(layers, query.get("layer", "color"), marks)
        has_observed = bool(city) and layers.settings.survey.observed is not None
        return about | {"step": model.time, "revision": self.revision, "has_observed": has_observed}, content

    def observed_frame(self, palette: Any) -> tuple[dict[str, Any], bytes]:
        if (observed := (settings := self.model.settings()).survey.observed) is None:
            raise no_observed_population()
        return frame_of(Layers(observed, self.model.thresholds, settings, palette=palette), "color")

    def map(self, query: Mapping[str, str]) -> tuple[dict[str, Any], bytes]:
        if not self.model.point.city:
            raise UserError("this model runs on a grid", "It needs no map.")
        return map_of(self.model.point.city, query)

    def details(self) -> dict[str, Any]:
        self.record()
        time, values = self.model.time, self.model.record()
        ways, way = threshold_ways(self.model.spec, self.model.point)
        changes = self.changes_so_far()[-50:]
        return {
            "step": time,
            "revision": self.revision,
            "controls": self.controls(),
            "ways": list(ways),
            "way": way,
            "models": self.models_on_offer(),
            "model": self.model_in_use(),
            "explanation": explanation(self.model.steered.point, self.model.steered.update),
            "steps": list(self.curves.records),
            "curves": self.curves.described(),
            "changes": changes,
            "change_labels": [self.label_of_change(step) for step in changes],
            "counts": {name: int(values[COLUMNS[name]]) for name in ("moves", "dissatisfied")},
            "stalled": self.model.has_stalled(),
            "command": self.history.as_commands(time),
            "python": self.history.as_python(time),
        }

    def agent(self, cell_number: str) -> dict[str, str]:
        point, color = self.model.steered.point, self.model.field("color").ravel()
        cell = parse_single("cell", cell_number, whole(0, point.cells - 1))
        where = point.space.name_of(cell)
        if color[cell] <= VACANT:
            return {"text": f"{where}: {'outside' if color[cell] == OUTSIDE else 'vacant'}"}
        group, threshold = color[cell] - BLUE, point.classes[self.model.field("tolerance_class").flat[cell]]
        near = [int(other) - BLUE for other in color[point.space.neighbors_of(cell)] if other > VACANT]
        friends = point.friends_among(group, near)
        utility = point.preferences[group].worth(friends, len(near), threshold)
        parts = [
            point.names[group],
            f"threshold {spell(threshold, in_24ths=True)}",
            f"{float(friends):.4g} friends among {len(near)} neighbors",
            f"utility {float(utility):.2f}",
            *about_its_home(point, group, cell, near, utility),
        ]
        return {"text": f"{where}: {', '.join(parts)}"}

    def grid_file(self) -> bytes:
        np.savetxt(text := io.BytesIO(), self.model.field("color"), "%d", ",")
        return text.getvalue()

    def changes_so_far(self) -> list[int]:
        return sorted(step for step in {*self.planned, *self.history.changes} if step <= self.model.time)

    def label_of_change(self, step: int) -> str:
        change = dict(self.history.changes.get(step) or self.planned[step])
        change |= {parameter_key(name): value for name, value in change.pop("parameters", {}).items()}
        return shortened(", ".join(f"{label_of(key_of(name))} {text_of(value)}" for name, value in change.items()), 50)

    def spec_file(self) -> bytes:
        """Of a sweep that has this very run among its replicas, if it has had changes. Otherwise one that goes on."""
        if not (changes := self.changes_so_far()):
            return self.onward_spec_file()
        start, time = self.history_so_far().start(), self.model.time
        made = {str(step): change for step, change in start.pending.items() if step <= time}
        run = {
            "steps": time if time > changes[-1] else max(1, 2 * time),  # a change needs steps to follow it
            "replicas": max(RUN_OPTIONS["replicas"].default, start.number + 1),
            "seed": start.seed,
        }
        return self.as_toml(start.spec | run | {"change": made})

    def onward_spec_file(self) -> bytes:
        """Of a sweep that starts from this very pattern, thresholds and all, under the present rule."""
        settled = (*FROM_GRID, "initial", "mask", "model", "defaults", *(RUN_OPTIONS.keys() - UPDATE_OPTIONS))
        spec = {name: value for name, value in self.model.spec.items() if name not in settled}
        spec = {name: value for name, value in spec.items() if not bears_on_thresholds(name)}
        return self.as_toml(spec | {"initial": grid_as_table(self.model.as_grid())})

    def as_toml(self, spec: dict[str, Any]) -> bytes:
        if "city" in spec:  # its links do not fit into a spec
            spec = spec | {
                "city": city_as_table(spec["city"]) | {"file": storable(str(self.history.city_file.resolve()))}
            }
        if "update" in spec:  # Whoever runs it must name the function again.
            spec = spec | {"update": update_as_table(spec["update"])}
        return tomli_w.dumps(spec).encode()


def about_its_home(point: Point, group: int, cell: int, near: list[int], utility: Fraction) -> Iterator[str]:
    """The parts of an agent's score, where homes differ. `near` has its neighbors' groups."""
    housing, cells = point.housing, point.cells
    if housing.incomes:
        price, income = housing.price_among(cell, cells, near), housing.incomes[group]
        yield f"price {float(price):,.6g} at an income of {float(income):,.6g}"
    if housing.is_closed(group, cell, cells, near):
        yield "barred from this home" if housing.value_map(group, cells)[cell] < 0 else "and so the home is too dear"
    elif housing.value_weight:
        worth = housing.worth(group, cell, cells)
        yield f"value {float(worth / housing.value_weight):.2f} at a weight of {float(housing.value_weight):g}"
        yield f"score {float(utility + worth):.2f}"


def run_to(model: LiveReplica, step: int) -> None:
    while not model.run_toward(step):
        pass
