"""The env's arguments as flags, shared by every command that builds an env."""

import functools
import inspect
import json
from collections.abc import Callable
from typing import Annotated, Any, get_args, get_origin

import typer

from mmw_cli.help import Command

_PANELS = {"horn": "antennas", "queues": "weights"}


class EnvCommand(Command):
    """Adds the flags once the command is chosen, since they need `mmw_gym`, and so NumPy."""

    def get_params(self, ctx: Any) -> list[Any]:
        return [*super().get_params(ctx), *_options()]

    def invoke(self, ctx: Any) -> Any:
        given = {option.name: ctx.params.pop(option.name) for option in _options()}
        ctx.obj = {name: _parse(name, value) for name, value in given.items() if value is not None}
        return super().invoke(ctx)


def with_env_flags(command: Callable[..., None]) -> Callable[..., None]:
    """Give the first parameter of an `EnvCommand` the flags that were set, as a dict."""

    @functools.wraps(command)
    def run(context: typer.Context, **arguments: Any) -> None:
        command(context.obj, **arguments)

    env, *own = inspect.signature(command).parameters.values()
    return _declare(run, [env.replace(name="context", annotation=typer.Context), *own])


def _declare(function: Any, parameters: list[inspect.Parameter]) -> Any:
    function.__signature__ = inspect.Signature(parameters)
    function.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return function


@functools.cache
def _options() -> list[Any]:
    from mmw_gym.env.config import ARGUMENTS

    names = [name for name in ARGUMENTS if _kinds(name) & {bool, int, float, str, list}]
    app = typer.Typer(add_completion=False)
    app.command()(_declare(lambda: None, [_task_parameter(), *map(_parameter, names)]))
    return typer.main.get_command(app).params


def _kinds(name: str) -> set[Any]:
    """The types that the argument may have."""
    from mmw_gym import EnvConfig

    declared = EnvConfig.__annotations__.get(name, str)
    return {get_origin(kind) or kind for kind in get_args(declared) or [declared]}


def _task_parameter() -> inspect.Parameter:
    from mmw_gym import ENV_IDS

    text = f"The task, whose settings the other flags change: {', '.join(ENV_IDS)}."
    return _keyword("task", str, typer.Option("--env", help=text, show_default=False))


def _keyword(name: str, kind: type, option: Any) -> inspect.Parameter:
    annotation: Any = Annotated[kind | None, option]
    return inspect.Parameter(
        name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=annotation
    )


def _parameter(name: str) -> inspect.Parameter:
    """Its default is None, so that the env alone decides what an absent flag means."""
    from mmw_gym.env.config import ARGUMENTS, NULLABLE, EnvConfig

    argument, flag, kinds = ARGUMENTS[name], name.replace("_", "-"), _kinds(name)
    is_text = bool(kinds & {str, list}) or name in NULLABLE
    (kind,) = {str} if is_text else kinds & {bool, int, float}
    default = getattr(EnvConfig, name) or argument.usual
    shown = f"{default:g}" if isinstance(default, float) else default
    option = typer.Option(
        f"--{flag}/--no-{flag}" if kind is bool else f"--{flag}",
        help=argument.help if default is None else f"{argument.help} Default {shown}.",
        rich_help_panel=f"Env: {_PANELS.get(argument.part, argument.part)}",
        show_default=False,
    )
    return _keyword(name, kind, option)


def _parse(name: str, value: Any) -> Any:
    """Read a number, a list with or without brackets, or 'none'. The env judges other text."""
    from mmw_gym.env.config import NULLABLE

    kinds = _kinds(name)
    if not isinstance(value, str) or not kinds & {int, float, list}:
        return value
    if name in NULLABLE and value.lower() in ("none", "null"):
        return None
    try:
        if "[" in value:
            return json.loads(value)
        numbers = [int(p) if p.strip().isdigit() else float(p) for p in value.split(",")]
    except ValueError:
        return value
    return numbers[0] if len(numbers) == 1 and kinds & {int, float} else numbers
