"""A steered replica in plain Python: the open reference, with a state that has none of the product's code."""

from dataclasses import replace
from fractions import Fraction

import numpy as np

from schelling_gpu.model import streams
from schelling_gpu.model.maps import Map
from schelling_gpu.model.open_reference import OpenReference
from tests import oracles


class PlainReplica(OpenReference):
    """Each agent is a dict of what it carries."""

    def __init__(self, point, key):
        super().__init__(point, key)
        self.carried = [{"last_home": home} for home in range(point.cells)]
        self.starts, self.of_homes, self.records, self.settings = {}, {}, {}, {}

    def exchange(self, cell, other):
        super().exchange(cell, other)
        self.carried[cell], self.carried[other] = self.carried[other], self.carried[cell]

    def try_to_flip(self, turn):
        before = self.color[turn.home]
        super().try_to_flip(turn)
        if self.color[turn.home] != before:
            self.carried[turn.home] = dict(self.starts)

    def settle(self, home, group, threshold):
        super().settle(home, group, threshold)
        self.carried[home] = dict(self.starts)

    def by_agent(self, name):
        return np.array(
            [own[name] if color > 0 else np.nan for own, color in zip(self.carried, self.color, strict=True)]
        )

    def apply(self, function, **parameters):
        function(state := PlainState(self), **parameters)
        state.write_back()
        for home, own in enumerate(self.carried):
            own["last_home"] = home

    def make_change(self, phase, key):
        self.change(phase.point, key)
        self.settings = {name: value for name, value in self.settings.items() if name not in phase.changed}
        self.take_up_settings()

    def take_up_settings(self):
        own = {name: value for name, value in self.settings.items() if name not in ("price", "temperature")}
        shared = {name: value for name, value in self.settings.items() if name not in own}
        self.point = replace(self.point, **shared, of_groups=tuple((dict(self.point.of_groups) | own).items()))


class PlainState:
    """Its arrays are lists in disguise. Unlike the product's, they must be asked for again after a change."""

    def __init__(self, replica):
        self.replica, self.step, self.groups = replica, replica.step, replica.point.names
        self.shape, self.lent, self.added = replica.point.space.shape, {}, 0
        self.rng = np.random.Generator(np.random.PCG64(self.draw(0)))

    def draw(self, index):
        return streams.draw(self.replica.key, self.step, 12, index)

    def shaped(self, of_cell):
        return np.reshape([of_cell(cell) for cell in range(self.replica.point.cells)], self.shape)

    def around(self, cell):
        return [
            self.replica.color[near] - 1 for near in self.replica.neighborhood(cell) if self.replica.color[near] > 0
        ]

    def lives(self, cell):
        return self.replica.color[cell] > 0

    color = property(lambda self: self.shaped(self.replica.color.__getitem__))
    neighbors = property(
        lambda self: self.shaped(lambda cell: len(self.around(cell)) * (self.replica.color[cell] >= 0))
    )
    moved = property(
        lambda self: self.shaped(lambda cell: self.lives(cell) and self.replica.carried[cell].get("last_home") != cell)
    )

    @property
    def friends(self):
        point, color = self.replica.point, self.replica.color
        return self.shaped(
            lambda cell: self.lives(cell) and float(point.friends_among(color[cell] - 1, self.around(cell)))
        )

    @property
    def satisfied(self):
        self.write_back()
        return self.shaped(lambda cell: self.lives(cell) and self.replica.offer(cell, cell).satisfies)

    @property
    def thresholds(self):
        written = self.shaped(lambda cell: float(self.replica.thresholds[cell]) if self.lives(cell) else np.nan)
        return self.lent.setdefault(None, written)

    @thresholds.setter
    def thresholds(self, values):
        self.thresholds[...] = values

    def per_agent(self, name, start=0):
        self.replica.starts[name] = start
        for own in self.replica.carried:
            own.setdefault(name, start)
        return self.lent.setdefault(name, self.replica.by_agent(name).reshape(self.shape).astype(float))

    def per_home(self, name, start=0):
        return self.replica.of_homes.setdefault(name, np.broadcast_to(start, self.shape).astype(float))

    def write_back(self):
        for name, values in self.lent.items():
            for home in self.replica.agents():
                if name:
                    self.replica.carried[home][name] = values.flat[home]
                elif self.replica.point.threshold_steps:
                    self.replica.give_threshold(home, values.flat[home])
        self.lent = {}

    def remove(self, where):
        self.write_back()
        for home in np.flatnonzero(where & (self.color > 0)).tolist():
            self.replica.leave(home)

    def add(self, group, count=None, where=None):
        self.write_back()
        replica, number = self.replica, self.groups.index(group) if isinstance(group, str) else group - 1
        if where is None:
            homes = replica.admit([count * (own == number) for own in replica.groups], self.draw(1), self.added)
        else:
            homes = list(map(int, where))
            for place, home in enumerate(homes, self.added):
                replica.vacancies.remove(home)
                replica.settle(home, number, replica.drawn_threshold(number, streams.splitmix(self.draw(1), place)))
        self.added += len(homes)
        return np.array(homes, int)

    def set(self, **options):
        for name, value in options.items():
            self.replica.settings[name] = Map(value.ravel()) if np.ndim(value) else Fraction(str(value))
        self.replica.take_up_settings()

    def record(self, **values):
        self.replica.records |= values


def assert_follows_plain_replica(plan, data, point_number, replica_number):
    """`data` has the datasets of the sweep's file."""
    point, schedule = plan.points[point_number], plan.schedule
    replica = PlainReplica(point, key := point.replica_key(plan.seed, replica_number))
    held = {
        name: values[point_number, replica_number]
        for name, values in data.items()
        if np.ndim(values) > 1 and name != "thresholds" and "/" not in name
    }
    records, snapshots = schedule.record_steps.tolist(), schedule.snapshot_steps.tolist()
    changes = {phase.step: phase for phase in point.changes}

    def snapshot(name):
        return held[name][snapshots.index(step)][*map(slice, point.space.shape)].ravel()

    for step in range(plan.steps + 1):
        if step:
            replica.take_step()
        if step and plan.update and step % schedule.update_every == 0:
            replica.apply(plan.update.call, **plan.update.arguments(replica.point.parameters))
        if step in snapshots:
            lives = np.array(replica.color) > 0
            assert snapshot("color").tolist() == replica.color, step
            np.testing.assert_array_equal(snapshot("tolerance_class"), np.where(lives, replica.tolerance_class, -1))
            if point.track:
                assert snapshot("origin").tolist() == replica.origin
            if point.threshold_steps:
                np.testing.assert_array_equal(
                    snapshot("agent_thresholds")[lives], np.array(replica.thresholds, float)[lives]
                )
            for name in replica.starts:
                np.testing.assert_array_equal(snapshot(name), replica.by_agent(name))
            for name, values in replica.of_homes.items():
                np.testing.assert_array_equal(snapshot(name), values.ravel())
        if step in records:
            row = records.index(step)
            assert held["moves"][row] == sum(replica.moves_by_class)
            assert held["dissatisfied"][row] == len(oracles.dissatisfied(replica))
            assert held["group_size"][row][: len(point.names)].tolist() == [
                replica.color.count(1 + g) for g in replica.groups
            ]
            if replica.agents():
                indices = [held[name][row] for name in ("moran_color", "moran_tolerance", "c_index", "like_share")]
                np.testing.assert_allclose(indices, oracles.indices(replica), atol=1e-9)
            for name, values in replica.records.items():
                np.testing.assert_array_equal(held[name][row], values)
        if step in changes:
            replica.make_change(changes[step], key)
    assert held["stall_step"] == -1
    assert held["vacancies"][held["vacancies"] >= 0].tolist() == replica.vacancies
