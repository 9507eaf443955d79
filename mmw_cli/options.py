"""Options that several commands share."""

from pathlib import Path
from typing import Annotated, Any

import typer


def optional(text: str) -> Any:
    """An option whose default is None, which its help should not show."""
    return typer.Option(help=text, show_default=False)


def mistake(message: str) -> Exception:
    """An `InputError`, imported late so that help stays quick."""
    from mmw_gym import InputError

    return InputError(message)


Workers = Annotated[int | None, optional("Processes. Default: one per core.")]
Scheduler = Annotated[str | None, optional("Work on the Dask cluster at this address.")]
Cache = Annotated[Path | None, optional("Keep finished work in this folder, to resume from.")]
AgentList = Annotated[
    str | None,
    optional(
        "Comma-separated: names, name:option=value, my_file.py:MySolver, trained models. "
        "Default: the greedy solvers and the baselines; with handovers, the rules for them."
    ),
]
Labels = Annotated[str | None, optional("The agents' names in tables and plots, comma-separated.")]
Baseline = Annotated[
    str | None,
    optional("Differences are paired with this agent. Default: the first, or a suite's own."),
]
CsvFile = Annotated[Path | None, optional("Save the rows as CSV.")]
TexFile = Annotated[Path | None, optional("Save the main score as a LaTeX table.")]
PrintWidth = Annotated[
    float | None, optional("Lay plots out for print, this many inches wide. A column is 3.5.")
]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace files that exist.")]
AsJson = Annotated[bool, typer.Option("--json", help="Print JSON in place of the table.")]
RATE_MODEL_HELP = (
    "shannon, truncated, nr, or rows of SINR in dB and bit/s/Hz, as in '[[0,0.5],[9,2]]'."
)


def label_agents(agents: str | None, labels: str | None, env: dict[str, Any]) -> dict[str, str]:
    """The agents of `--agents`, or the usual ones for `env`, by their names."""
    from mmw_agents.registry.catalog import CATALOG
    from mmw_agents.registry.spec import split_specs
    from mmw_gym import EnvConfig
    from mmw_gym.env.tasks import resolve

    if agents is not None:
        specs = split_specs(agents)
    elif resolve(env).get("handover_slots"):
        specs = ["hysteresis", "balance", "backlog", "search:iterations=10"]
    elif resolve(env).get("link_adaptation") == "agent" and EnvConfig(**resolve(env)).is_measured:
        specs = ["tracking", "tracking:olla=true", "filtered:backoff_db=2"]
    else:
        specs = [row.name for row in CATALOG.values() if row.is_default]
    names = specs if labels is None else [name.strip('"') for name in split_specs(labels)]
    if len(names) != len(specs):
        raise mistake(f"--labels has {len(names)} names for the agents {', '.join(specs)}")
    if len(set(names)) < len(names):
        raise mistake(f"two agents share a name: {', '.join(names)}")
    return dict(zip(names, specs, strict=True))


def split_list(text: str | None) -> list[str]:
    """The items of "a, b,c"."""
    return [item.strip() for item in (text or "").split(",") if item.strip()]


def read_rate_model(text: str) -> Any:
    """A name, or the table that `text` spells."""
    from mmw_agents.registry.spec import read_value

    return read_value(text) if "[" in text else text
