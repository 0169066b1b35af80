"""The compiled migration of one engine, as Python calls it."""

import numpy as np

from schelling_gpu.backends.cpu.backend import TURNS_PER_CALL
from schelling_gpu.backends.cpu.migration.open_city import migrate, take_open_steps
from schelling_gpu.backends.cpu.migration.residents import make_migration
from schelling_gpu.backends.cpu.step.engine import Engine
from schelling_gpu.backends.cpu.step.step import reassess, take_step
from schelling_gpu.errors import RunError
from schelling_gpu.model.migration import BY_CHOICE, BY_THE_RULE, INTO_HOMES, migration_terms
from schelling_gpu.model.rules import Setup


class Migrator:
    """The engine must be prepared for each call. If the number of agents changes, the caller must tell it."""

    def __init__(self, engine: Engine, setup: Setup, sizes: np.ndarray, remainders: np.ndarray) -> None:
        """It keeps the groups' sizes and the remainders of their targets current."""
        terms = migration_terms(setup)
        addresses = {one.function.__name__: one.address(engine.variant) for one in (take_step, migrate, reassess)}
        self.migration = make_migration(
            engine, terms, sizes=sizes, remainders=remainders, budget=TURNS_PER_CALL, **addresses
        )
        self.terms = terms[0]
        self.migrate = migrate.bound(self.migration)
        self.reassess = reassess.bound(engine)
        self.take_open_steps = take_open_steps.bound(self.migration)

    def run_toward(self, step: int) -> None:
        """Take some steps, each with its turnover and growth."""
        self.terms["manner"], self.terms["goal"] = BY_THE_RULE, step
        self.take_open_steps()
        self.check_room()

    def turn_over(self) -> None:
        """End a step whose turns another backend has taken."""
        self.terms["manner"] = BY_THE_RULE
        self.migrate()
        self.check_room()

    def check_room(self) -> None:
        if self.terms["would_overfill"]:
            self.terms["would_overfill"] = False
            raise RunError("growth would overfill the city", "Lower the growth, or start with more vacancies.")

    def admit(self, group: int, count: int, stream: int, first_number: int, homes: np.ndarray | None) -> np.ndarray:
        """Return the newcomers' homes. Those that are given must have left the list of vacancies."""
        terms = self.terms
        terms["manner"] = BY_CHOICE if homes is None else INTO_HOMES
        terms["stream"], terms["first_number"] = stream, first_number
        terms["newcomers"][group] = count
        if homes is not None:
            self.migration.homes[:count] = homes
        self.migrate()
        return self.migration.homes[:count].astype(np.int64)
