"""The value of `update`: a function, FILE:NAME, or what a result file has kept of one."""

import functools
import hashlib
import inspect
import sys
import textwrap
import traceback
import warnings
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from numbers import Number
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any

from schelling_gpu.errors import UserError, about
from schelling_gpu.model.update import Update
from schelling_gpu.readers.text import read_bytes
from schelling_gpu.text import shown

EXAMPLE = "Write it like rules.py:adapt, or in Python give the function itself."
NAME_IT_AGAIN = "Name it again with --update FILE:NAME, or with update= in Python."
BY_NAME = (inspect.Parameter.POSITIONAL_OR_KEYWORD, inspect.Parameter.KEYWORD_ONLY)
STORED_TEXTS = ("name", "text", "bytecode", "constants")


def settled_update(of_spec: Any, given: Any) -> Update | None:
    """Return the sweep's. A spec may be anyone's file, so it is never asked for code."""
    with about("update"):
        if of_spec is not None and not isinstance(of_spec, Mapping | Update) and not callable(of_spec):
            raise UserError("a spec cannot name a function, since no file may run code", "Give --update beside it.")
        stored, own = (None if value is None else parse_update(value) for value in (of_spec, given))
    if stored and own and not stored.call:
        return named_again(stored, own)
    return own or stored


def named_again(stored: Update, given: Update) -> Update:
    """Return the stored one with the given function, which must be the same."""
    if stored != given:
        cause = f"the update {given} is another function than {stored}, with which these runs were made"
        raise UserError(cause, "Give that one, whose text `info --spec` prints, or start a new sweep.")
    if stored.constants != given.constants:
        now, then = given.constants or "nothing", stored.constants or "nothing"
        warnings.warn(f"the update {given.name} is bound to {now}, and the stored runs had {then}.", stacklevel=2)
    return replace(stored, call=given.call)


def check_is_at_hand(update: Update | None) -> None:
    if update and not update.call:
        raise UserError(f"these runs need the update {update.name}, and no file runs code", NAME_IT_AGAIN)


def parse_update(value: Any) -> Update:
    if isinstance(value, Update):
        return value
    if isinstance(value, Mapping):
        return update_from_table(value)
    return described(value if callable(value) else function_in_file(value))


def function_in_file(given: Any) -> Callable[..., Any]:
    file, _, name = str(given).strip().rpartition(":")
    if not isinstance(given, str | Path) or not file or not name.isidentifier():
        raise UserError(f"{shown(given)} names no function", EXAMPLE)
    with about(file):
        members = vars(module_of(Path(file).expanduser().resolve()))
        if not callable(members.get(name)):
            known = ", ".join(own for own, member in members.items() if inspect.isfunction(member)) or "none"
            raise UserError(f"it has no function {name}", f"It has {known}.")
    return members[name]


def module_of(path: Path) -> ModuleType:
    """Run the file as `import` would, so that it finds those beside it. Its functions then travel by value."""
    import linecache

    import cloudpickle

    source = read_bytes(path)
    linecache.checkcache(str(path))  # It may have been edited since it was last read.
    module = ModuleType(f"_update_{hashlib.sha256(bytes(path)).hexdigest()[:8]}")
    module.__file__ = str(path)
    sys.modules[module.__name__] = module
    if str(path.parent) not in sys.path:
        sys.path.append(str(path.parent))
    try:
        exec(compile(source, path, "exec"), vars(module))
    except (Exception, SystemExit) as error:  # A script may exit, as argparse does on our arguments.
        raise UserError(f"it cannot be run:\n{users_traceback(error)}", "Mend it.") from error
    cloudpickle.register_pickle_by_value(module)
    return module


def users_traceback(error: BaseException) -> str:
    """Return it without the frames of this package."""
    report = traceback.TracebackException.from_exception(error)
    package = str(Path(__file__).parents[1])
    report.stack[:] = [frame for frame in report.stack if not frame.filename.startswith(package)]
    return "".join(report.format()).replace("schelling_gpu.errors.", "").rstrip().removesuffix(".")


def described(function: Callable[..., Any]) -> Update:
    try:
        signature = inspect.signature(function)
        filled = signature.bind_partial(None).arguments
    except (TypeError, ValueError):
        raise UserError(f"{shown(function)} takes no state", "Write it like def adapt(state, rate).") from None
    rest = [parameter for parameter in signature.parameters.values() if parameter.name not in filled]
    written = as_written(function)
    name = getattr(written, "__name__", "")
    return Update(
        name=name if name.isidentifier() else "own",
        text=text_of(written),
        bytecode=hashlib.sha256(repr(list(instructions_of(code_of(written)))).encode()).hexdigest(),
        constants=", ".join(f"{own}={value!r}" for own, value in bound_constants(function)),
        parameters=tuple(parameter.name for parameter in rest if parameter.kind in BY_NAME),
        takes_any=any(parameter.kind is parameter.VAR_KEYWORD for parameter in rest),
        call=function,
    )


def as_written(function: Any) -> Any:
    """Return the function beneath any partials and decorators, or the class of an object that can be called."""
    while isinstance(function := inspect.unwrap(function), functools.partial):
        function = function.func
    return function if inspect.isroutine(function) else type(function)


def text_of(written: Any) -> str:
    """A lambda has none of its own, since its line holds other things too."""
    try:
        text = "" if written.__name__ == "<lambda>" else inspect.getsource(written)
    except (OSError, TypeError):
        return ""
    return textwrap.dedent(text).strip().replace("\N{REPLACEMENT CHARACTER}", "?")


def code_of(written: Any) -> CodeType | None:
    return getattr(written.__call__ if inspect.isclass(written) else written, "__code__", None)


def instructions_of(code: Any) -> Iterator[Any]:
    """Yield all that it does, and nothing of where it was written."""
    if isinstance(code, CodeType):
        yield code.co_code, code.co_names, code.co_varnames
        for constant in code.co_consts:
            yield from instructions_of(constant)
    else:
        yield sorted(map(repr, code)) if isinstance(code, frozenset) else code


def bound_constants(function: Any) -> Iterator[tuple[str, Any]]:
    """Yield the numbers and texts that a partial or a closure holds. Its text does not show them."""
    bound: dict[str, Any] = {}
    while isinstance(function, functools.partial):
        bound |= function.keywords
        function = function.func
    if inspect.isfunction(function):
        cells = zip(function.__code__.co_freevars, function.__closure__ or (), strict=True)
        bound |= {name: cell.cell_contents for name, cell in cells if "empty" not in repr(cell)}
    return ((name, value) for name, value in sorted(bound.items()) if isinstance(value, Number | str))


def default_parameters(update: Update) -> dict[str, int | float]:
    """Return the numbers that the function's own signature gives."""
    parameters = inspect.signature(update.call).parameters if update.call else {}
    defaults = {name: parameters[name].default for name in update.parameters if name in parameters}
    return {name: value for name, value in defaults.items() if type(value) in (int, float)}


def update_as_table(update: Update) -> dict[str, Any]:
    texts = {name: getattr(update, name) for name in STORED_TEXTS}
    return texts | {"takes": list(update.parameters), "takes_any": update.takes_any}


def update_from_table(table: Mapping[str, Any]) -> Update:
    try:
        texts = {name: str(table[name]) for name in STORED_TEXTS}
        return Update(
            **texts, parameters=tuple(map(str, table["takes"])), takes_any=bool(table["takes_any"]), call=None
        )
    except (KeyError, TypeError):
        raise UserError("a table names no function", EXAMPLE) from None
