"""The entry point. Commands import what is heavy only when they run, so that help is quick."""

import os
import sys
import warnings
from collections.abc import Sequence
from functools import cache, partial
from typing import Annotated

import typer

from mmw_cli import bench, dataset, imports, reproduce, solve, sweep, train
from mmw_cli.env_flags import EnvCommand
from mmw_cli.help import Command

app = typer.Typer(
    help="Joint user and beam selection in millimetre-wave networks.",
    epilog="Start with `mmw bench`. Each command's --help has examples.",
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={
        "max_content_width": 100,
        "help_option_names": ["-h", "--help"],
        # --num_aps works too: it is how Python spells the argument.
        "token_normalize_func": lambda token: token.replace("_", "-"),
    },
)
app.command("bench", cls=EnvCommand)(bench.bench)
app.command("sweep", cls=EnvCommand)(sweep.sweep)
app.command("solve")(solve.solve)
app.command("import")(imports.import_source)
app.command("reproduce")(reproduce.reproduce)
app.add_typer(dataset.app, name="dataset")
app.add_typer(train.app, name="train")
for _group in (app, dataset.app, train.app):
    for _command in _group.registered_commands:
        _command.cls = EnvCommand if _command.cls is EnvCommand else Command


@app.callback(invoke_without_command=True)
def _root(
    context: typer.Context,
    show_version: Annotated[bool, typer.Option("--version", help="Print the version.")] = False,
) -> None:
    if show_version:
        from importlib.metadata import version

        print(f"mmw-gym {version('mmw-gym')}")
        raise typer.Exit
    if context.invoked_subcommand is None:
        print(context.get_help())


def main(arguments: Sequence[str] | None = None) -> int:
    """Run `mmw`. A user's mistake gets one line; set MMW_DEBUG=1 for the traceback."""
    try:
        with warnings.catch_warnings():
            say_once = cache(partial(_say, "warning"))
            warnings.showwarning = lambda message, *_, **__: say_once(str(message))
            return app(arguments, prog_name="mmw", standalone_mode=False) or 0
    except (KeyboardInterrupt, typer.Abort):
        return 130
    except Exception as error:
        # The class of usage errors moves between typer releases; this method stays.
        if hasattr(error, "format_message"):
            if (message := error.format_message()).startswith("Usage:"):  # a group, given alone
                print(message)
            elif message:
                _say("error", f"{message} (see --help)")
            return 2
        from mmw_gym import InputError

        is_mistake = isinstance(error, InputError | OSError | ImportError | MemoryError)
        places = [
            note for note in getattr(error, "__notes__", []) if note.startswith("in the agent")
        ]
        if os.environ.get("MMW_DEBUG") or not (is_mistake or places):
            raise
        if places:
            _say(
                "error",
                f"{type(error).__name__} {places[0]}: {error} (MMW_DEBUG=1 shows the traceback)",
            )
        else:
            _say("error", str(error) or type(error).__name__)
        return 1


def _say(kind: str, message: str) -> None:
    print(f"mmw: {kind}:", " ".join(message.split()), file=sys.stderr)
