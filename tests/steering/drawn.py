"""Sweeps with an open city or an update, drawn for any rule."""

import random
from fractions import Fraction

import numpy as np

from schelling_gpu.model.groups import names_of
from tests.cases import EVERY_RULE, random_rule_point
from tests.helpers import plan_of

RULES = EVERY_RULE[::3]


def everything(state, churn, writes, sets):
    """It uses every part of the state. With a `churn` of 1 a group goes, and with 2 the city fills up."""
    memory = state.per_agent("memory", start=0.5)
    memory += state.moved + state.friends / np.maximum(state.neighbors, 1)
    state.per_home("visits", start=state.neighbors)[...] += state.satisfied
    if writes:
        noise = state.rng.normal(0, 0.2, memory.shape)
        state.thresholds = np.clip(state.thresholds + noise, 0, 1).round(state.rng.choice([1, 9]))
    state.remove(state.rng.random(memory.shape) < 0.1 * (churn != 2))
    if churn == 1 and state.step > 2:
        state.remove(state.color == 1 + state.step % 2)
    vacancies = np.flatnonzero(state.color == 0)
    homes = state.add(len(state.groups), where=vacancies[::4][::-1][: 2 * (churn != 1)])
    state.per_agent("memory", start=0.5).flat[homes] += 10
    room = int((state.color == 0).sum())
    state.add(state.groups[0], count=room if churn == 2 and state.step > 2 else min(room, 3 * (churn != 1)))
    if sets & 1:
        state.set(price=state.rng.choice([0, 1, 1.5, 2, 3.5], memory.shape) if state.step % 3 else state.step % 2)
        state.set(**{f"income_{state.groups[0]}": int(state.rng.integers(1, 4))})
    if sets & 2:
        state.set(temperature=float(state.rng.choice([0, 0.05, 1])))
    if sets & 4:
        state.set(**{f"home_value_{state.groups[1]}": state.rng.choice([0, 0.5, 1, np.nan], memory.shape)})
    sizes = np.bincount(state.color[state.color > 0], minlength=9)
    state.record(content=state.satisfied.sum(), sizes=sizes, thresholds_in_all=np.nansum(state.thresholds))


def open_options(rng, names):
    """No group grows by so much that a tiny city would overflow."""
    turnover = rng.choice([0, 0.1, 1, {name: rng.choice([0, 0.05, 0.3]) for name in names}])
    growth = {name: rng.choice([0, -0.02, -0.3, -1]) for name in names} | {names[0]: rng.choice([0.01, 0.04])}
    return {"turnover": turnover, "growth": rng.choice([growth, growth, -0.1 * (turnover == 0)])}


def steered_sweep(seed, rule, has_update, points=4, steps=7):
    rng, drawn = random.Random(seed), []
    every = rng.choice([1, 1, 2, 3])
    threshold_steps = rng.choice([None, 7, 40]) if has_update else rng.choice([None, None, 10])
    while len(drawn) < points:
        point = random_rule_point(rng, rule, density=rng.choice([0.3, 0.6]))
        point.pop("density") if not isinstance(point.get("initial", ""), str) else None
        names = names_of(plan_of(**point).points[0].groups)
        if rule.relocation == "vacancy" and (not has_update or rng.random() < 0.4):
            point |= open_options(rng, names)
        change = rng.choice([{}, {"tolerance": Fraction(rng.randint(0, 6), 6)}, {"f1": 0.25, "f2": 0.6}, {"m": 0.5}])
        if rule.relocation == "vacancy":
            change = rng.choice([change, change, {"turnover": 0.2}, {f"f_{names[0]}": 0.4}, {"price": 1, "income": 2}])
        if has_update:
            sets = 2 * (rule.choice in ("logit", "warm")) + rng.choice([0, 1, 4, 5]) * (rule.relocation == "vacancy")
            point |= {"income": point.get("income", 2)} if sets & 1 else {}
            point["parameters"] = {"churn": rng.randrange(3), "writes": int(bool(threshold_steps)), "sets": sets}
            if "growth" in point and point["parameters"]["churn"] == 2:
                point["growth"] = -0.1
        drawn.append(point | ({"change": {rng.randrange(steps): change}} if change else {}))
    schedule = {"steps": steps, "record_every": rng.choice([1, 3]), "snapshot_every": rng.choice([2, 100])}
    own_code = {"update": everything, "update_every": every} if has_update else {}
    run = {"replicas": 1, "seed": seed, "track": rng.random() < 0.5, "threshold_steps": threshold_steps}
    return {"points": drawn, **schedule, **own_code, **run}
