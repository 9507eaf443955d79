"""Agents scored on a standard suite."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from mmw_agents.evaluation.pipeline.agents import Agents, choose_baseline, freeze, name_agents
from mmw_agents.evaluation.pipeline.cases import Tally
from mmw_agents.evaluation.pipeline.decisions import beam_metrics, mcs_metrics, median_time_s
from mmw_agents.evaluation.pipeline.marks import marks_within
from mmw_agents.evaluation.pipeline.runner import Job, Runner
from mmw_agents.evaluation.report.statistics import mean, paired, shares, standard_error
from mmw_agents.evaluation.report.tables import Row, column
from mmw_agents.evaluation.studies.suite_sets import (
    ALL_SETS,
    DRIVE_NAME,
    MEASURED_NAME,
    SUITE_NAME,
    TRAFFIC_NAME,
    choose_sets,
    count_instances,
    has_drifted,
    instances_of,
    stored_values,
)
from mmw_agents.evaluation.studies.yardstick import YARDSTICK, yardstick_job
from mmw_agents.parallel.frozen import Wrappers
from mmw_agents.parallel.pool import Cluster, Log, Progress
from mmw_gym import InputError, __version__
from mmw_gym.io.atomic import PathLike
from mmw_gym.support.checks import check_int
from mmw_gym.support.errors import doubt

_USUAL_BASELINES = {MEASURED_NAME: "filtered", TRAFFIC_NAME: "hysteresis", DRIVE_NAME: "tracking"}
_CLOSED_LOOP_METRICS = ("wait_s", "delay_s", "delay_p95_s", "dropped_share", "handovers_per_ue_s")
_ALL = "headline"
_MARKED = " (saw a test city)"
_Score = tuple[Row, dict[str, np.ndarray]]
"""An agent's row, and `[episode]` of each metric that gets intervals."""


@dataclass(frozen=True)
class SuiteResult:
    """The result of `run_suite`.

    Attributes:
        suite: The suite's name and version, to cite.
        num_instances: Per set.
        proven_share: By set, the share of references that are proven optima; NaN if it has none.
        drifted: Sets whose instances differ from those that the references were made for.
        rows: Per agent and scored set: `share` of the best known value (a mean over episodes) with
            its standard error `share_sem`, `share_of_bound`, and the median `decision_s`. Also
            the `baseline`, the paired difference `share_diff` from it, half of each 95 % interval
            as `<name>_ci95` and, with measured RSS, the beam scores of an `Episode`.
            `mmw-traffic-v1` has the delays, drops and handovers of an `Episode` in place of shares.
            Each row ends with the `suite` and the `version` of mmw-gym.
        runs: Per agent, set and `seed`, the values that the intervals come from.
        headlines: On the whole of `mmw-drive-v1`, per agent that ran on every set, the mean `share`
            over the sets, with its interval and paired difference.
        yardsticks: If asked for, rows as in `rows` of a scheduler that is shown the whole true
            channel, as late as the reports are. The last is its headline, if there are any.
        failures: On `mmw-drive-v1`, the `agent`, `set` and `reason` where an agent could not run.
        marked: On `mmw-drive-v1`, the test cities of each agent that was trained on any. Its name
            ends in "(saw a test city)", here and in every row.
    """

    suite: str
    num_instances: int
    proven_share: dict[str, float]
    drifted: list[str]
    rows: list[Row]
    runs: list[Row] = field(default_factory=list, repr=False)
    headlines: list[Row] = field(default_factory=list)
    yardsticks: list[Row] = field(default_factory=list)
    failures: list[Row] = field(default_factory=list)
    marked: dict[str, list[str]] = field(default_factory=dict)


def run_suite(
    agents: Agents,
    sets: Sequence[str] | None = None,
    *,
    task: str | None = None,
    baseline: str | None = None,
    instances: int | None = None,
    seed: int = 0,
    yardstick: bool = False,
    wrappers: Wrappers = (),
    cache: PathLike | None = None,
    workers: int | None = None,
    client: "Cluster | None" = None,
    progress: Progress | None = None,
    log: Log | None = None,
) -> SuiteResult:
    """Score agents on sets of one suite; by default on all of `mmw-suite-v1`.

    Args:
        sets: Names of sets, or of a whole suite.
        task: An env id, which chooses its sets.
        baseline: The agent that differences are paired with. Default: `filtered`, on Traffic
            `hysteresis`, and on Drive `tracking`; if that is not listed, the first.
        instances: Only the first so many of each set.
        seed: Seeds the agents, not the instances.
        yardstick: Also score the yardstick, on the sets whose reports are late.
        wrappers, cache, workers, client, log: As for `compare`.
    """
    named = name_agents(agents)
    check_int("seed", seed, low=0)
    suite, chosen = choose_sets([sets] if isinstance(sets, str) else sets, task)
    count = count_instances(suite, instances)
    baseline = choose_baseline(baseline, named, _USUAL_BASELINES.get(suite))
    frozen = freeze(named, wrappers)
    marks = {
        a: list(marks_within(each.start(0))) for a, each in frozen.items() if suite == DRIVE_NAME
    }
    shown = {agent: agent + _MARKED * bool(marks.get(agent)) for agent in named}
    frozen, baseline = {shown[agent]: each for agent, each in frozen.items()}, shown[baseline]
    drifted = [name for name in chosen if has_drifted(name, count)]
    scored = [name for name in chosen if name not in drifted]
    cases = {name: instances_of(name, count) for name in scored}
    if suite == TRAFFIC_NAME:
        cases = {name: replace(each, steps=(), is_whole=True) for name, each in cases.items()}
    jobs = {(a, name): Job(frozen[a], cases[name], seed) for a in frozen for name in scored}
    late = {name: job for name in scored if yardstick and (job := yardstick_job(cases[name], seed))}
    runner = Runner(workers, client, cache, progress, log, forgives=suite == DRIVE_NAME)
    done = runner.run([*jobs.values(), *late.values()])

    def score(job: Job, name: str) -> _Score:
        return (
            _score_episodes(done[job]) if suite == TRAFFIC_NAME else _score(done[job], name, count)
        )

    proven = {name: float(stored_values(name, "is_optimal", count).mean()) for name in scored}
    result, scores = SuiteResult(suite, count, proven, drifted, []), {}
    result.marked.update({shown[agent]: cities for agent, cities in marks.items() if cities})
    for (agent, name), job in jobs.items():
        if reason := done[job].failure:
            doubt(f"{agent} cannot run on {name}, so it gets no headline: {reason}")
            result.failures.append({"agent": agent, "set": name, "reason": reason})
        else:
            scores[agent, name] = score(job, name)
    if result.failures and not scores:
        raise InputError(str(result.failures[0]["reason"]))

    def compared(agent: str, name: str, own: _Score) -> Row:
        row, by_episode = own
        unknown = {metric: np.nan * values for metric, values in by_episode.items()}
        other = scores[baseline, name][1] if (baseline, name) in scores else unknown
        return {
            "agent": agent,
            "set": name,
            **row,
            "baseline": baseline,
            **paired(by_episode, other),
            "suite": suite,
            "version": __version__,
        }

    for (agent, name), own in scores.items():
        result.rows.append(compared(agent, name, own))
        for episode, values in enumerate(np.transpose(list(own[1].values())).tolist()):
            place: Row = {"agent": agent, "set": name, "seed": episode}
            result.runs.append(place | dict(zip(own[1], values, strict=True)))
    best = {name: score(job, name) for name, job in late.items()}
    if suite == DRIVE_NAME and set(scored) == set(choose_sets([suite], None)[1]):
        whole = [agent for agent in frozen if all((agent, name) in scores for name in scored)]
        scores |= {(a, _ALL): _mean_of([scores[a, name] for name in scored]) for a in whole}
        result.headlines.extend(compared(agent, _ALL, scores[agent, _ALL]) for agent in whole)
        best |= {_ALL: _mean_of(list(best.values()))} if best else {}
    result.yardsticks.extend(compared(YARDSTICK, name, own) for name, own in best.items())
    return result


def _mean_of(sets: list[_Score]) -> _Score:
    """Seed by seed, since two sets may draw the same channels from one seed."""
    rows, by_episode = [row for row, _ in sets], np.mean([each["share"] for _, each in sets], 0)
    row: Row = {key: mean(column(rows, key)) for key in rows[0]}
    return row | {"share_sem": standard_error(by_episode)}, {"share": by_episode}


def _score(tally: Tally, name: str, count: int) -> _Score:
    decisions = tally.decisions[:count]
    episode = np.arange(count) // len(ALL_SETS[name].steps)
    of_best, of_bound = (
        np.bincount(episode, shares(tally.values_bps[:count], stored_values(name, key, count)))
        / np.bincount(episode)
        for key in ("value_bps", "upper_bound_bps")
    )
    row: Row = {
        "share": mean(of_best),
        "share_sem": standard_error(of_best),
        "share_of_bound": mean(of_bound),
        "decision_s": median_time_s(decisions),
        **(beam_metrics(decisions) if ALL_SETS[name].suite != SUITE_NAME else {}),
        **(mcs_metrics(decisions) if ALL_SETS[name].suite == DRIVE_NAME else {}),
    }
    return row, {"share": of_best}


def _score_episodes(tally: Tally) -> _Score:
    runs: list[Any] = [run.metrics for run in tally.runs]
    by_episode = {metric: column(runs, metric) for metric in _CLOSED_LOOP_METRICS}
    row: Row = {metric: mean(column(runs, metric)) for metric in (*by_episode, "decision_s")}
    return row, by_episode
