"""`mmw solve`: one schedule for the user's own RSS."""

import math
import sys
from contextlib import redirect_stdout
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from mmw_cli import imports, output
from mmw_cli.options import RATE_MODEL_HELP, AsJson, read_rate_model

if TYPE_CHECKING:
    from mmw_agents import Solution
    from mmw_gym.importers import LabelledProblem


def _problem(text: str) -> Any:
    return typer.Option(help=text, rich_help_panel="The problem", show_default=False)


@imports.with_reading_flags
def solve(
    file: Annotated[Path, typer.Argument(help="A trace, or anything that `mmw import` reads.")],
    agent: Annotated[
        str, typer.Option(help="A solver, as in search, mcmc:iterations=1000 or my.py:solve.")
    ] = "exact",
    seed: Annotated[int, typer.Option(help="For solvers that draw random numbers.")] = 0,
    as_json: AsJson = False,
    weights: Annotated[
        str | None, _problem("As in 1,2,1 or alice=2,bob=1, or a CSV of ue,weight. Default 1.")
    ] = None,
    noise_dbm: Annotated[float | None, _problem("Over the whole band. Default -78.")] = None,
    bandwidth_hz: Annotated[float | None, _problem("Default 800e6.")] = None,
    rss_threshold_dbm: Annotated[
        float | None, _problem("Weaker links cannot serve. Default: none.")
    ] = None,
    slot: Annotated[str | None, _problem("The slot's label. Default: the first.")] = None,
    codebook: Annotated[str | None, _problem("For traced paths. Default horn.")] = None,
    tx_power_dbm: Annotated[
        float | None, _problem("For path loss or gain; for traced paths, default 30.")
    ] = None,
    rf_chains: Annotated[
        int, _problem("Per AP. Each serves a UE with an equal share of the power. Default 1.")
    ] = 1,
    rate_model: Annotated[str, _problem(f"{RATE_MODEL_HELP} Default shannon.")] = "shannon",
    **reading: Any,
) -> None:
    """Choose each AP's UE and beam for your own RSS."""
    from mmw_agents import make_solver
    from mmw_gym import __version__
    from mmw_gym.importers import import_problem
    from mmw_gym.importers.plausibility import WARNING
    from mmw_gym.io.messages import Omission

    solver = make_solver(agent, seed)
    lines: list[str] = []
    labelled = import_problem(
        file,
        slot=slot,
        weights=weights,
        noise_dbm=noise_dbm,
        bandwidth_hz=bandwidth_hz,
        rss_threshold_dbm=rss_threshold_dbm,
        codebook=codebook,
        tx_power_dbm=tx_power_dbm,
        rf_chains=rf_chains,
        rate_model=read_rate_model(rate_model),
        report=lines.append,
        **reading,
    )
    warnings = [line for line in lines if line.startswith(WARNING)]
    output.remark("\n".join(line for line in lines if line not in warnings))
    with redirect_stdout(sys.stderr):  # what an agent prints is no result
        solution = solver.solve(labelled.problem)
    result = {"agent": agent, "seed": seed} | _result(labelled, solution) | {"warnings": warnings}
    result["left_out"] = [line for line in lines if isinstance(line, Omission)]
    if as_json:
        output.print_json(result | {"version": __version__})
    else:
        _print(result)
    if warnings:  # last, so that no proof is read without them
        sys.stdout.flush()
        output.remark("\n".join(warnings))


def _result(labelled: "LabelledProblem", solution: "Solution") -> dict[str, Any]:
    """Lists have an entry for each RF chain, AP by AP, but `weights` has one for each UE."""
    problem, schedule = labelled.problem, solution.schedule
    ue, beam = schedule.ue.tolist(), schedule.beam.tolist()
    sinr_db = [10 * math.log10(sinr) if sinr else -math.inf for sinr in problem.sinr(schedule)]
    rates_bps, chains = problem.rates_bps(schedule), range(labelled.rf_chains)
    return {
        "ue": ue,
        "beam": beam,
        "value_bps": solution.value_bps,
        "upper_bound_bps": solution.upper_bound_bps,
        "is_optimal": solution.is_optimal,
        "slot_label": labelled.slot_label,
        "ap_label": [label for label in labelled.ap_labels for _ in chains],
        "chain": list(chains) * len(labelled.ap_labels),
        "ue_label": [labelled.ue_labels[index] if index >= 0 else None for index in ue],
        "beam_label": [labelled.beam_labels[index] if index >= 0 else None for index in beam],
        "sinr_db": [sinr_db[index] if index >= 0 else None for index in ue],
        "rate_bps": [rates_bps[index] if index >= 0 else 0.0 for index in ue],
        "weights": problem.weights,
        "noise_dbm": problem.noise_dbm,
        "bandwidth_hz": problem.bandwidth_hz,
        "rss_threshold_dbm": problem.rss_threshold_dbm,
        "rate_model": problem.radio.rates.to_json(),
    }


def _print(result: dict[str, Any]) -> None:
    rows = []
    names = ("ap_label", "ue", "ue_label", "beam_label", "sinr_db", "rate_bps")
    columns = [result[name] for name in names]
    for ap, index, ue, beam, sinr_db, rate_bps in zip(*columns, strict=True):
        if index < 0:
            rows.append([ap, "idle", "", "", "", ""])
        else:
            weight = result["weights"][index]
            rows.append([ap, ue, beam, f"{weight:.4g}", f"{sinr_db:.1f}", f"{rate_bps / 1e9:.4g}"])
    header = ["AP", "UE", "Beam", "Weight", "SINR (dB)", "Rate (Gbit/s)"]
    if any(result["chain"]):
        for row, chain in zip([header, *rows], ["Chain", *result["chain"]], strict=True):
            row.insert(1, str(chain))
    output.print_table(header, rows)
    model = result["rate_model"] if isinstance(result["rate_model"], str) else "your table's"
    print(
        f"\nWeighted sum rate: {result['value_bps'] / 1e9:.6g} Gbit/s "
        f"(noise {result['noise_dbm']:g} dBm, bandwidth {result['bandwidth_hz'] / 1e6:g} MHz"
        + (")" if model == "shannon" else f", {model} rates)")
    )
    if result["is_optimal"] and result["left_out"]:
        print("Proven optimal only for what was read:", *result["left_out"], sep="\n  ")
    elif result["is_optimal"]:
        print("Proven optimal.")
    elif math.isfinite(bound_bps := result["upper_bound_bps"]):
        print(f"Not proven optimal: the optimum is at most {bound_bps / 1e9:.6g} Gbit/s.")
    else:
        print(f"Not proven optimal: {result['agent']} gives no bound; --agent exact does.")
