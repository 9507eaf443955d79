import pytest
from markdown_it import MarkdownIt

from mmw_agents.evaluation import latex_table
from mmw_cli.output import print_rows, print_table


def rows_of(scale, agent="b"):
    def row(name, mean, half, diff):
        numbers = {"": mean, "_ci95": half, "_diff": diff, "_diff_ci95": diff / 2}
        named = {f"throughput_bps{end}": scale * number for end, number in numbers.items()}
        return {"agent": name, "baseline": "a", **named}

    return [row("a", 4.2e9, 0.3e9, 0), row(agent, 4.4e9, 0.2e9, 0.2e9)]


@pytest.mark.parametrize(
    ("scale", "mean", "half", "diff"),
    [(1, "4.400", "0.200", "0.200"), (1e-3, "0.0044", "0.0002", "0.0002")],
)
def test_decimals_follow_the_data(capsys, scale, mean, half, diff):
    assert rf"b & ${mean} \pm {half}$ & $+{diff} \pm" in latex_table(rows_of(scale))
    print_rows(rows_of(scale))
    assert f" {mean} +- {half} |" in capsys.readouterr().out


@pytest.mark.parametrize(
    "label",
    [
        *("a<img src=x>", "*ours* [x](y)", "_a_ __b__", "`c` ~~d~~", "&lt; &#65;", r"a|b \* c\d"),
        *("![x](y)", "<http://x>", "我们的 ω"),
    ],
)
def test_a_label_stays_text_in_markdown(capsys, label):
    print_table(["agent", "n"], [[label, "1"]])
    tokens = MarkdownIt().enable(["table", "strikethrough"]).parse(capsys.readouterr().out)
    cell = [token for token in tokens if token.type == "inline"][2]
    assert [(part.type, part.content) for part in cell.children] == [("text", label)]


def test_an_ordinary_name_is_printed_as_typed(capsys):
    name = "~/my_net.py:Net:sizes=[8,4]"
    print_table(["agent", "n"], [[name, "1"]])
    assert f"| {name} |" in capsys.readouterr().out


def test_latex_warns_of_letters_beyond_ascii():
    with pytest.warns(UserWarning, match="holds 我ω, which pdfLaTeX may refuse"):
        assert "我 ω" in latex_table(rows_of(1, "我 ω"))
