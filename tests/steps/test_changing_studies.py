"""Studies that are edited between runs, and runs from elsewhere."""

import copy
import shutil
from collections import Counter

import pandas as pd
import pytest
import yaml
from hypothesis import given, settings
from hypothesis import strategies as st

import emulator
from emulator.models.data.runs import Source
from tests.conftest import ROOT
from tests.steps.direct import simulate

LOGGED = "echo {{ a }} {{ b }} {{ c }} {{ k }} >> {{ study_dir }}/calls; echo y = {{ a + b * b }}"


def study(**more):
    """The keys of a small study whose simulator logs each call, overridden by `more`."""
    inputs = {
        "a": {"min": 0, "max": 1},
        "b": {"min": 0, "max": 1},
        "c": {"levels": ["p", "q"]},
        "k": 2,
    }
    simulator = {"command": LOGGED, "runs_per_job": 100}
    return {
        "inputs": inputs,
        "outputs": ["y"],
        "simulator": simulator,
        "design": {"runs": 12},
    } | more


def calls(folder):
    """The inputs of each call of the simulator so far, a line each."""
    return (folder / "calls").read_text().splitlines()


EDITS = {
    "widen": lambda s: s["inputs"]["a"].update(max=s["inputs"]["a"]["max"] * 1.5),
    "narrow": lambda s: s["inputs"]["b"].update(max=s["inputs"]["b"]["max"] * 0.7),
    "level": lambda s: s["inputs"]["c"]["levels"].insert(0, f"n{len(s['inputs']['c']['levels'])}"),
    "constrain": lambda s: s.update(constraints=["b <= k * a"]),
    "free": lambda s: s.pop("constraints", None),
    "vary": lambda s: s["inputs"].update(k={"min": 1, "max": 3}),
    "hold": lambda s: s["inputs"].update(k=2),
    "more": lambda s: s["design"].update(runs=s["design"]["runs"] + 3),
    "fewer": lambda s: s["design"].update(runs=8),
    "reorder": lambda s: s.update(inputs=dict(reversed(s["inputs"].items()))),
}


@settings(max_examples=10)
@given(st.lists(st.sampled_from([*EDITS, "undo"]), min_size=2, max_size=5))
def test_whatever_the_edits_no_point_is_run_twice_and_held_out_runs_stay_out(
    tmp_path_factory, edits
):
    folder = tmp_path_factory.mktemp("study")
    versions = [study(design={"runs": 12, "test_runs": 4})]
    fitted = set()
    held = set()
    for edit in ["start", *edits]:
        now = copy.deepcopy(versions[-2] if edit == "undo" else versions[-1])
        if edit in EDITS:
            EDITS[edit](now)
        versions.append(now)
        simulate(folder, now)
        train, test = (pd.read_csv(folder / f"results/runs/{n}.csv") for n in ("train", "test"))
        assert len(train) >= now["design"]["runs"]
        for name in "ab":
            assert train[name].between(0, now["inputs"][name]["max"]).all()
        assert set(train.c) == set(now["inputs"]["c"]["levels"])
        assert "constraints" not in now or all((t.b <= t.k * t.a).all() for t in (train, test))
        assert (train.k.nunique() == 1) == (now["inputs"]["k"] == 2)
        fitted |= set(train.a)
        held |= set(test.a)
    assert not fitted & held
    made = calls(folder)
    assert max(Counter(made).values()) == 1
    simulate(folder, now)
    assert calls(folder) == made


@pytest.mark.parametrize(
    ("edit", "new"), [("widen", 4), ("level", 4), ("vary", 6), ("reorder", 0), ("narrow", 4)]
)
def test_an_edit_costs_only_the_runs_that_its_new_part_is_owed(tmp_path, capsys, edit, new):
    now = study()
    simulate(tmp_path, now)
    EDITS[edit](now)
    (runs,) = simulate(tmp_path, now)
    assert len(calls(tmp_path)) - 12 == pytest.approx(new, abs=0.3 * new)
    reused = (runs.source == Source.REUSED).sum()
    assert (f"It reuses {reused} stored runs" in capsys.readouterr().out) == bool(new)


def test_without_reuse_an_edit_gives_a_whole_new_design(tmp_path):
    now = study(design={"runs": 12, "reuse": False})
    simulate(tmp_path, now)
    EDITS["widen"](now)
    assert len(simulate(tmp_path, now)[0]) == 12
    assert len(calls(tmp_path)) == 24


def test_widening_the_borehole_by_a_tenth_makes_a_few_runs_in_the_new_part(tmp_path):
    now = {"simulator": {"builtin": "borehole"}, "design": {"runs": 40}}
    simulate(tmp_path, now)
    (runs,) = simulate(tmp_path, now | {"inputs": {"rw": {"min": 0.05, "max": 0.16}}})
    assert 42 <= len(runs) <= 46
    assert (runs.X[40:, list(runs.inputs).index("rw")] > 0.148).all()


@pytest.mark.parametrize("kind", ["command", "python", "builtin"])
def test_an_edited_study_of_format_1_reuses_its_runs(tmp_path, kind):
    folder = shutil.copytree(ROOT / "tests/fixtures/format1/stores" / kind, tmp_path / kind)
    old = pd.read_csv(folder / "expected.csv")
    now = yaml.load((folder / "study.yaml").read_text(), yaml.BaseLoader)
    now.pop("sequential", None)
    first = old.columns[1]
    runs = simulate(folder, now | {"constraints": [f"input('{first}') <= {old[first].max()}"]})[0]
    assert (runs.source == Source.REUSED).sum() == len(old)


def test_own_points_and_an_old_table_join_the_design(tmp_path, rng):
    (tmp_path / "mine.csv").write_text("a,b,c\n0.25,0.5,q\n")
    old = pd.DataFrame({"a": rng.random(9) * 1.0, "b": rng.random(9), "c": "p", "k": [2] * 8 + [3]})
    old.assign(y=old.a + old.b**2).to_csv(tmp_path / "old.csv", index=False)
    now = study(data={"train": "old.csv"}, design={"runs": 20, "points": "mine.csv"})
    (runs,) = simulate(tmp_path, now)
    assert Counter(runs.source) == {Source.DESIGN: 20, Source.OWN: 1, Source.TABLE: 8}
    assert "0.25 0.5 q 2" in calls(tmp_path)
    assert "1 row left out, where k is not 2" in runs.notes[-1]
    assert runs.warnings == ()
    old.assign(y=1.1 * (old.a + old.b**2)).to_csv(tmp_path / "old.csv", index=False)
    assert "disagree with the simulator's on y" in simulate(tmp_path, now)[0].warnings[0]
    (alone,) = simulate(tmp_path, study(design={"runs": 0, "points": "mine.csv"}, data=now["data"]))
    assert Counter(alone.source) == {Source.OWN: 1, Source.TABLE: 8}
    (tmp_path / "mine.csv").write_text("a,b,c\n0.25,0.5,q\n7,0,p\n")
    with pytest.raises(emulator.EmulatorError, match="row 3: a is outside its range"):
        simulate(tmp_path, now)


def test_rounds_stop_at_the_stated_accuracy_and_go_on_if_it_is_raised(tmp_path):
    now = {
        "simulator": {"builtin": "branin"},
        "design": {"runs": 8},
        "models": {"gp": {"kernel": "gaussian"}},
    }
    sizes = []
    for r2 in (0.9, 0.9999):
        sequential = {"rounds": 9, "runs": 6, "until": {"r2": r2}}
        (runs,) = simulate(tmp_path, now | {"sequential": sequential})
        sizes.append(len(runs))
    assert 8 < sizes[0] < sizes[1] < 62


@pytest.mark.parametrize(
    "simulator",
    [{"command": "echo y = {{ x }} # {{ z }}"}, {"python": "m.py:f", "vectorised": True}],
)
def test_check_says_how_to_keep_the_runs_when_an_input_is_fixed(simulator, command, tmp_path):
    (tmp_path / "m.py").write_text("def f(x, z): return x")
    unit = {"min": 0, "max": 1}
    keys = study(inputs={"x": unit, "z": unit}, simulator=simulator | {"runs_per_job": 12})
    simulate(tmp_path, keys)
    keys["inputs"] = {"x": unit, "z": 0.5}
    (tmp_path / "study.yaml").write_text(yaml.safe_dump(keys))
    assert "delete z from the copy, and name it under `data.train`" in command("check")[1]
    table = pd.read_csv(tmp_path / "results/runs/train.csv")
    table.drop(columns="z").to_csv(tmp_path / "old.csv", index=False)
    (runs,) = simulate(tmp_path, keys | {"data": {"train": "old.csv"}, "design": {"runs": 0}})
    assert runs.worked.sum() == len(runs) == 12
