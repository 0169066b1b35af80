"""A user's function that is called between steps."""

import hashlib
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from fractions import Fraction
from typing import Any


@dataclass(frozen=True, eq=False)
class Update:
    """A file holds all of this but `call`. Two are equal by their text, or else by their bytecode."""

    name: str
    text: str  # It is empty where the source cannot be had.
    bytecode: str  # as a digest
    constants: str  # the numbers and texts that are bound to it from outside
    parameters: tuple[str, ...]  # that it names after the state
    takes_any: bool  # whether it takes other parameters too
    call: Callable[..., Any] | None = field(default=None, repr=False)

    def takes(self, parameter: str) -> bool:
        return self.takes_any or parameter in self.parameters

    def arguments(self, parameters: Iterable[tuple[str, Fraction]]) -> dict[str, int | float]:
        """Return those that it takes, as plain numbers."""
        taken = ((name, value) for name, value in parameters if self.takes(name))
        return {name: int(value) if value.denominator == 1 else float(value) for name, value in taken}

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Update):
            return False
        return self.text == other.text if self.text and other.text else self.bytecode == other.bytecode

    def __hash__(self) -> int:
        return 0

    def __str__(self) -> str:
        return f"{self.name} {hashlib.sha256((self.text or self.bytecode).encode()).hexdigest()[:6]}"

    def __getstate__(self) -> dict[str, Any]:
        """The function travels by value where the other side could not import it, as from a notebook."""
        import cloudpickle

        return vars(replace(self, call=None)) | {"call": cloudpickle.dumps(self.call)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        import cloudpickle

        vars(self).update(state, call=cloudpickle.loads(state["call"]))
