"""Options that several commands share. Values stay text here: `values` parses them as it does a spec's."""

import warnings
from collections import Counter
from collections.abc import Callable, Mapping
from functools import cached_property
from inspect import Parameter, Signature, signature
from pathlib import Path
from typing import Annotated, Any

import typer
from typer.core import TyperCommand

from schelling_gpu.declarations.kinds import Form, Option, Words
from schelling_gpu.declarations.options import MACHINE, MODEL_OPTIONS, OPTIONS, TOPICS
from schelling_gpu.paths import output_path

Text = str | None
MOST_FLAGS_SHOWN = 45


class Command(TyperCommand):
    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        ctx.meta["shows_all_flags"] = "--help-all" in args
        args = ["--help" if arg == "--help-all" else arg for arg in args]
        values, _, given = self.make_parser(ctx).parse_args(list(args))
        for parameter, count in Counter(given).items():
            if count > 1 and not parameter.multiple and not getattr(parameter, "is_flag", False):
                flag, last = max(parameter.opts, key=len), values[parameter.name or ""]
                warn_of_repeated_flag(flag, count, last, takes_lists=parameter.metavar == "VALUES")
        rest = super().parse_args(ctx, args)
        for name in ctx.params.keys() & MODEL_OPTIONS.keys():
            texts = ctx.params[name]
            if MODEL_OPTIONS[name].by_group and not MODEL_OPTIONS[name].is_recent and texts and len(texts) > 1:
                ctx.params[name] = with_one_value_for_all(name, list(texts))
        return rest

    @cached_property
    def rarer_flags(self) -> set[str]:
        """Return the names that --help leaves out. A command with few flags shows them all."""
        names = {parameter.name or "" for parameter in self.params}
        if len(names) <= MOST_FLAGS_SHOWN:
            return set()
        rarer = {name for name, declared in OPTIONS.items() if not declared.is_common} | {"scheduler", "shard"}
        return names & rarer

    def format_options(self, ctx: Any, formatter: Any) -> None:
        hidden = set() if ctx.meta.get("shows_all_flags") else self.rarer_flags
        sections: dict[str, list[tuple[str, str]]] = {title: [] for title in ("Arguments", "Options", *TOPICS)}
        for parameter in self.get_params(ctx):
            if parameter.name not in hidden and (record := parameter.get_help_record(ctx)):
                title = getattr(parameter, "rich_help_panel", None) or f"{parameter.param_type_name.capitalize()}s"
                sections[title].append(record)
        for title, records in sections.items():
            if records:
                with formatter.section(title):
                    formatter.write_dl(records)
        if hidden:
            formatter.write_paragraph()
            formatter.write_text(f"--help-all shows {len(hidden)} more options.")


def flag(name: str, declared: Option) -> Any:
    """The annotation that makes a parameter this option's flag."""
    spellings = declared.singular or name, *declared.aliases
    names = [f"-{alias}" if len(alias) == 1 else f"--{alias.replace('_', '-')}" for alias in spellings]
    kind = declared.kind
    if kind is Form.SWITCH:
        return Annotated[bool | None, typer.Option(*names, help=declared.help, rich_help_panel=declared.topic)]
    if isinstance(kind, Form):
        metavar = kind.value
    elif declared.many:
        metavar = "VALUES"
    else:
        metavar = "NAME" if isinstance(kind, Words) else "N"
    info = option(declared.description, *names, metavar=metavar, topic=declared.topic)
    is_repeatable = declared.by_group or kind in (Form.NAMED_VALUES, Form.CHANGES, Form.SCENARIOS)
    given: Any = list[str] | None if is_repeatable else Text
    return Annotated[given, info]


def with_one_value_for_all(name: str, texts: list[str]) -> list[str]:
    """Of a flag that is repeated for groups, the last text that names no group counts, as for any other flag."""
    from schelling_gpu.inputs.by_group import names_groups

    for_all = [text for text in texts if not names_groups(name, text, Path())]
    if len(for_all) > 1:
        warn_of_repeated_flag(f"--{name}", len(for_all), for_all[-1], takes_lists=name != "distribution")
    return [text for text in texts if text not in for_all] + for_all[-1:]


def warn_of_repeated_flag(flag: str, count: int, last: str, takes_lists: bool) -> None:
    hint = " To sweep several values, part them by commas." if takes_lists else ""
    warnings.warn(f"{flag} is given {count} times, and only the last counts: {last}.{hint}", stacklevel=2)


def with_flags(declared: Mapping[str, Option]) -> Callable[[Callable[..., None]], Callable[..., None]]:
    """Give a command a flag for each option, in place of its **flags."""

    def decorate(command: Any) -> Any:
        *own, _ = signature(command).parameters.values()
        flags = [
            Parameter(name, Parameter.KEYWORD_ONLY, default=None, annotation=flag(name, one))
            for name, one in declared.items()
        ]
        command.__signature__ = Signature(own + flags)
        return command

    return decorate


def option(help_text: str, *names: str, metavar: str = "VALUES", topic: str | None = None) -> Any:
    return typer.Option(*names, help=help_text, metavar=metavar, show_default=False, rich_help_panel=topic)


def switch(name: str, help_text: str) -> Any:
    return typer.Option(name, help=help_text, show_default=False)


def output(help_text: str, names: tuple[str, ...] = ("-o", "--output")) -> Any:
    # Click would take a UserError from a parser for its own, so the text is checked afterwards.
    return typer.Option(*names, help=help_text, metavar="FILE", show_default=False, parser=str, callback=output_path)


ResultFile = Annotated[Path, typer.Argument(metavar="FILE", help="A sweep's HDF5 file.", show_default=False)]
Overwrite = Annotated[bool, switch("--overwrite", "Replace an existing output, once the new one is whole.")]
Quiet = Annotated[bool, switch("--quiet", "Print only warnings and errors.")]
Where = Annotated[list[str] | None, option("Select points, like f1=3/24 or point=7. Repeatable.", metavar="NAME=VALUE")]
Palette = Annotated[Text, option('The groups\' colors, like "navy,gold", "old=navy" or tab10.', metavar="COLORS")]
Scheduler = Annotated[Text, option("Run on the workers of this Dask scheduler.", metavar="ADDRESS", topic=MACHINE)]
