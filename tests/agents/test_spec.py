import json
import random

import pytest

from mmw_agents.registry.spec import AgentSpec, split_specs
from mmw_datasets.generation.labels import parse_labelers


@pytest.mark.parametrize(
    ("text", "target", "options"),
    [
        (
            "x.py:Y:a=10:b=False:c=none:d=Pose",
            "x.py:Y",
            {"a": 10, "b": False, "c": None, "d": "Pose"},
        ),
        ('x.py:Y:files=["Runs/NoneA.pt",None]', "x.py:Y", {"files": ["Runs/NoneA.pt", None]}),
        (r"C:\runs\lr=0.1\m.safetensors", r"C:\runs\lr=0.1\m.safetensors", {}),
        (r"C:\x.py:Y:file=D:\a=b\c:k=1", r"C:\x.py:Y", {"file": r"D:\a=b\c", "k": 1}),
        (
            'm:Y:table={"A":{"b:c=":1}}:note="a,b"',
            "m:Y",
            {"table": {"A": {"b:c=": 1}}, "note": "a,b"},
        ),
        ("bob's (2)/run: untrained = TRUE", "bob's (2)/run", {"untrained": True}),
    ],
)
def test_a_spec_alone_and_in_a_list(text, target, options):
    assert AgentSpec.parse(text) == AgentSpec(target, options)
    assert split_specs(f"ngub1, {text},,{text},") == ["ngub1", text, text]


def test_written_options_read_back_the_same():
    rng = random.Random(0)
    pieces = [*'aB1:=,[]{}()" \\', "None", "true", ":k="]
    for _ in range(2000):
        first, second = ("".join(rng.choices(pieces, k=rng.randrange(5))) for _ in range(2))
        spec = AgentSpec("mcmc", {"a": first, "b": [second, 1.5], "c": second})
        assert AgentSpec.parse("mcmc" + spec.options_text) == spec, json.dumps(spec.options)


def test_labelers_keep_the_names_that_manifests_store(tmp_path):
    (tmp_path / "own.py").write_text("class S:\n def __init__(s, **k): pass\n solve = print")
    text = f"NGUB1:min_gain_bps=1e6,{tmp_path}/own:S:z=None:sizes=[1,2]:mode=Fast:on=True"
    assert [labeler.name for labeler in parse_labelers(text)] == [
        "ngub1:min_gain_bps=1000000.0",
        "own.py:S:mode=Fast:on=true:sizes=[1, 2]:z=null",
    ]
