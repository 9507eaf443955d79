"""Help as plain text, which cuts nothing off, with examples and the list of agents."""

from typing import Any

from typer.core import TyperCommand

EXAMPLES = {
    "bench": (
        "--agents ngub1,search,my_file.py:solve --plot mine.pdf",
        "--suite --env MmwSel-Track-v0 --agents filtered,search --tex track.tex",
    ),
    "sweep": (
        "--vary num_ues=10,20,40 --agents ngub1,my_file.py:solve --labels NGUB1,Ours --out ues",
        "--vary mcmc:iterations=100,1000 --agents ngub1,mcmc --reference exact --out budget",
    ),
    "solve": ("examples/sweep.csv --agent search",),
    "import": ("log.csv drives.npz --slot-s 0.1", "power.npy drives.npz --drives seq.npy"),
    "reproduce": ("--figures sizes,carriers --runs 10",),
    "dataset generate": ("data --samples 4000", "city --samples 100 --trace munich"),
    "dataset score": ("data --agents ngub1,my_file.py:solve",),
    "dataset export": ("data test.mat --split test",),
    "dataset info": ("data",),
    "dataset verify": ("data",),
    "train a2c": ("--out runs/a2c",),
    "train ppo": ("--out runs/ppo",),
    "train predictor": ("--trace drives.npz --out runs/mine", "--trace munich-routes"),
    "train supervised": ("data --out runs/mine",),
}
_FLAG_COLUMNS = 28


class Command(TyperCommand):
    def get_short_help_str(self, limit: int = 0) -> str:
        return " ".join((self.help or "").split("\n\n")[0].split())

    def format_options(self, ctx: Any, formatter: Any) -> None:
        sections: dict[str, list[tuple[str, str]]] = {}
        for parameter in self.get_params(ctx):
            if record := parameter.get_help_record(ctx):
                usual = f"{parameter.param_type_name.title()}s"
                panel = getattr(parameter, "rich_help_panel", None)
                sections.setdefault(panel or usual, []).append(record)
        for title, records in sections.items():
            with formatter.section(title):
                formatter.write_dl(records, col_max=_FLAG_COLUMNS)

    def format_epilog(self, ctx: Any, formatter: Any) -> None:
        if {"agent", "agents", "labeler"} & {parameter.name for parameter in self.params}:
            from mmw_agents.registry.catalog import CATALOG

            with formatter.section("Agents"):
                formatter.write_dl([(row.name, row.summary) for row in CATALOG.values()])
        if examples := EXAMPLES.get(ctx.command_path.removeprefix("mmw ")):
            formatter.write("\nExamples:\n")
            formatter.write("".join(f"  {ctx.command_path} {example}\n" for example in examples))
