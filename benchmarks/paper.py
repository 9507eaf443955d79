"""The paper's six experiments, each as the range over its settings of our value and of theirs."""

from page import Table, measure, span

from mmw_agents.evaluation import reproduce
from mmw_agents.evaluation.report.tables import by_agent, column

LENGTH = {"runs": 10, "slots": 100}


def beside(rows: list[dict], ours: str, theirs: str) -> str:
    return f"{span(column(rows, ours), 2)} ({span(column(rows, theirs), 2)})" if rows else ""


def paper() -> Table:
    figures = {name: by_agent(rows) for name, rows in reproduce(**LENGTH).items()}
    fairness, oracles = figures.pop("fairness"), figures.pop("oracles")
    pooled = by_agent([row for each in figures.values() for rows in each.values() for row in rows])
    strict = by_agent(reproduce(["sizes"], strict=True, **LENGTH)["sizes"])
    rows = [
        [
            agent,
            beside(oracles.get(agent, []), "ratio", "paper_ratio"),
            beside(mine, "ratio", "paper_ratio"),
            beside(fairness.get(agent, []), "pooled_jain_index", "paper"),
            span(column(fairness[agent], "jain_index"), 2) if agent in fairness else "",
        ]
        for agent, mine in (strict | pooled).items()
    ]
    rows.sort(key=lambda row: (":" in row[0], -float(row[2].split()[0])))
    for name, mine in (("all settings", pooled), ("1 to 10 steps a slot", figures["schedules"])):
        rate = beside(mine["ngub1"], "throughput_gbps", "paper")
        rows.append([f"ngub1's Gbit/s per UE, {name}", "", rate, "", ""])
    ratios = "Throughput over exhaustive's", "Throughput over ngub1's"
    return ["Ours (the paper's)", *ratios, "Jain index, pooled", "Within a run"], rows


if __name__ == "__main__":
    measure(__doc__, paper)
