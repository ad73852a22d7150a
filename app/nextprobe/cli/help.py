"""Help pages that show what to type, where Typer would show Python's types."""

from typing import Any

from typer.core import TyperGroup

_PLACEHOLDERS = {"<str>": "TEXT", "<int>": "N", "<float>": "NUMBER", "<path>": "FILE"}


class PlainHelp(TyperGroup):
    """The root group. It tidies the help of every command below it too."""

    def __init__(self, **settings: Any) -> None:
        super().__init__(**settings)
        _tidy(self)


def _tidy(command: Any) -> None:
    show_help = command.format_help

    def format_help(context: Any, formatter: Any) -> None:
        for parameter in command.get_params(context):
            _describe_plainly(parameter, context)
        show_help(context, formatter)

    command.format_help = format_help
    for each in getattr(command, "commands", {}).values():
        _tidy(each)


def _describe_plainly(parameter: Any, context: Any) -> None:
    """A flag takes no value, and an argument's name says more than its type."""
    shown = parameter.display_type_rich(ctx=context) or ""
    if "|" in shown:
        plain = shown.removeprefix("<").removesuffix(">").replace("|", "\n")
    elif parameter.param_type_name == "argument" or parameter.is_flag:
        plain = ""
    else:
        plain = _PLACEHOLDERS.get(shown, shown)
    parameter.display_type_rich = lambda ctx: plain
