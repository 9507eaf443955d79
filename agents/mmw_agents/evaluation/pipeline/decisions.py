"""The one place where any comparison asks an agent for a decision, times it and scores it."""

import math
import time
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, Self

import numpy as np

from mmw_agents.evaluation.pipeline.predictions import count_predictions, prediction_metrics
from mmw_agents.solution import Solver, action_of
from mmw_gym import MmwSelEnv, ObservedProblem, Problem
from mmw_gym.core.radio import RSS_FLOOR_DBM
from mmw_gym.env import actions
from mmw_gym.env.knowledge import problem_of


class Instance(NamedTuple):
    """The true problem, on which a decision is scored, and the problem that the agent is shown."""

    problem: Problem
    observed_problem: Problem

    @classmethod
    def of(cls, env: MmwSelEnv, sees_truth: bool = False) -> Self:
        """The env as it stands. Only a reference `sees_truth`."""
        if env.config.is_measured:
            return cls(env.problem, env.problem if sees_truth else env.observed_problem)
        # Not `env.problem`, which an attached agent can reach and write to.
        truth = problem_of(env.observe(copy=False), env.config)
        return cls(truth, truth)

    @classmethod
    def of_row(
        cls, row: Mapping[str, Any], radio: Mapping[str, Any], codebook: str | None = None
    ) -> Self:
        """From the columns of a dataset. Readings come with the history that the row holds."""
        # A row with an MCS asks for one, but the agent has sent nothing that could have an ack.
        shared = {"ack": np.zeros_like(row["weights"]) if "mcs" in row else None, **radio}
        truth = Problem(row["rss_dbm"], row["weights"], **shared)
        if "rss_age" not in row:
            return cls(truth, truth)
        shared |= {name: row[name] for name in ("rss_age", "earlier_rss_dbm") if name in row}
        readings = row["observed_rss_dbm"], row["weights"]
        return cls(truth, ObservedProblem(*readings, codebook=codebook, **shared))


def fingerprint(problem: Problem, has_weights: bool = True) -> float:
    """A number that tells the problem from others, in whatever order its UEs stand."""
    rss_dbm = np.maximum(problem.rss_dbm, RSS_FLOOR_DBM)
    return math.fsum((math.pi + has_weights * problem.weights) * rss_dbm.sum(axis=(0, 2)))


class Decision(NamedTuple):
    """What a decision is worth on the true channel.

    Attributes:
        is_optimal: The solver was shown the truth, and claims a proof.
        links: The chosen links, silent ones too, unless no beam of the AP-UE pair has any signal.
        best_beams: How many of those use the pair's truly best beam.
        lost_db: How far they lie below that beam, summed.
        acks, failed: Where the action names an MCS, the links that get an `ack`, and how many of
            those deliver nothing.
        predictions: Where the agent is shown readings, as from `count_predictions`.
    """

    value_bps: float
    is_optimal: bool
    time_s: float
    links: int
    best_beams: int
    lost_db: float
    acks: int = 0
    failed: int = 0
    predictions: Sequence[float] = ()

    def answered_by(self, outcome: actions.Outcome) -> "Decision":
        """With the `ack` of its outcome counted."""
        if outcome.ack is None:
            return self
        return self._replace(acks=int(np.count_nonzero(outcome.ack)), failed=outcome.num_failed)


def decide(solver: Solver, instance: Instance) -> tuple[np.ndarray, Decision]:
    """The action with which the solver answers, and what the env would pay for it."""
    truth, shown = instance
    began_s = time.perf_counter()
    solution = solver.solve(shown)
    time_s = time.perf_counter() - began_s

    played = chosen = solution.schedule
    action = action_of(solution, truth.num_ues)
    outcome = None
    if shown is not truth or truth.ack is not None:
        allowed = actions.without_barred(action, truth.allowed)
        outcome = actions.play(allowed, truth.rss_dbm, truth.weights, truth.radio, shown.rss_dbm)
        played = outcome.schedule
    ap = np.flatnonzero(chosen.active)
    beams_dbm = truth.rss_dbm[ap, chosen.ue[ap]]
    chosen_dbm, best_dbm = beams_dbm[range(len(ap)), chosen.beam[ap]], beams_dbm.max(axis=1)
    has_signal = best_dbm > RSS_FLOOR_DBM
    lost_db = best_dbm[has_signal] - chosen_dbm[has_signal]
    beams = len(lost_db), int(np.count_nonzero(lost_db == 0)), float(lost_db.sum())
    is_optimal = solution.is_optimal and shown is truth
    decision = Decision(truth.weighted_sum_rate(played), is_optimal, time_s, *beams)
    if shown is not truth:
        estimate_dbm = shown.rss_dbm if solution.estimate_dbm is None else solution.estimate_dbm
        decision = decision._replace(predictions=count_predictions(truth.rss_dbm, estimate_dbm))
    return action, decision if outcome is None else decision.answered_by(outcome)


def median_time_s(decisions: Sequence[Decision]) -> float:
    """The median leaves out compiling."""
    return float(np.median([each.time_s for each in decisions]))


def beam_metrics(decisions: Sequence[Decision]) -> dict[str, float]:
    """`top1_accuracy` and the mean `lost_db` over all chosen links, and the scores of all UEs."""
    links = sum(each.links for each in decisions) or math.nan
    return {
        "top1_accuracy": sum(each.best_beams for each in decisions) / links,
        "lost_db": sum(each.lost_db for each in decisions) / links,
        **prediction_metrics([each.predictions for each in decisions]),
    }


def mcs_metrics(decisions: Sequence[Decision]) -> dict[str, float]:
    """The `failed_share` of all links, where the action names an MCS."""
    acks = sum(each.acks for each in decisions) or math.nan
    return {"failed_share": sum(each.failed for each in decisions) / acks}
