"""Options that several commands share. Values stay text here: `values` parses them as it does a spec's."""

import warnings
from collections import Counter
from collections.abc import Callable, Mapping
from inspect import Parameter, Signature, signature
from pathlib import Path
from typing import Annotated, Any

import typer
from typer.core import TyperCommand

from schelling_gpu.declarations.options import MACHINE, TOPICS, Form, Option, Words
from schelling_gpu.paths import output_path

Text = str | None


class Command(TyperCommand):
    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        values, _, given = self.make_parser(ctx).parse_args(list(args))
        for parameter, count in Counter(given).items():
            if count > 1 and not parameter.multiple and not getattr(parameter, "is_flag", False):
                flag, last = max(parameter.opts, key=len), values[parameter.name or ""]
                hint = " To sweep several values, part them by commas." * (parameter.metavar == "VALUES")
                warnings.warn(f"{flag} is given {count} times, and only the last counts: {last}.{hint}", stacklevel=2)
        return super().parse_args(ctx, args)

    def format_options(self, ctx: Any, formatter: Any) -> None:
        sections: dict[str, list[tuple[str, str]]] = {title: [] for title in ("Arguments", "Options", *TOPICS)}
        for parameter in self.get_params(ctx):
            if record := parameter.get_help_record(ctx):
                title = getattr(parameter, "rich_help_panel", None) or f"{parameter.param_type_name.capitalize()}s"
                sections[title].append(record)
        for title, records in sections.items():
            if records:
                with formatter.section(title):
                    formatter.write_dl(records)


def flag(name: str, declared: Option) -> Any:
    """The annotation that makes a parameter this option's flag."""
    names = [f"-{alias}" if len(alias) == 1 else f"--{alias.replace('_', '-')}" for alias in (name, *declared.aliases)]
    kind = declared.kind
    if kind is Form.SWITCH:
        return Annotated[bool | None, typer.Option(*names, help=declared.help, rich_help_panel=declared.topic)]
    if isinstance(kind, Form):
        metavar = kind.value
    elif declared.many:
        metavar = "VALUES"
    else:
        metavar = "NAME" if isinstance(kind, Words) else "N"
    given: Any = list[str] | None if kind in (Form.NAMED_VALUES, Form.CHANGES) else Text
    return Annotated[given, option(declared.description, *names, metavar=metavar, topic=declared.topic)]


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
