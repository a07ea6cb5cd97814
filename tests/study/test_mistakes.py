"""What `emulator check` finds before any run."""

import shutil
from pathlib import Path

import pytest

from emulator import EmulatorError
from emulator.study.loading import load_study
from tests.conftest import FAULTS

STUDY = (
    "inputs: {x: {min: 0, max: 1}, c: {levels: [a, 'mild steel; x']}}\noutputs: [y]\nsimulator:\n"
)
BOTH = "command: echo {{ x }} {{ c }}\n"


def write(simulator):
    Path("study.yaml").write_text(STUDY + "".join(f"  {x}\n" for x in simulator.splitlines()))


@pytest.mark.parametrize(
    ("simulator", "status", "said"),
    [
        ("command: echo {{ x }}", 0, "Warning: c reaches neither the command nor a template"),
        ("command: echo {{ c }} <x>", 1, "not filled in: <x> in the command"),
        ("command: sh -c 'echo {{ x }} {{ c }}'", 1, "'mild steel; x' would be read as code"),
        (BOTH + "templates: {d: deck}", 0, "@x@ in template d is not filled in"),
        (BOTH + "templates: {d: long}", 0, "Some solvers read only 20 characters"),
        (
            BOTH + "timeout: 10m\nruns_per_job: 7\nresources: {runtime: 1h}",
            0,
            "needs up to 70.0 minutes",
        ),
        (BOTH + "resources: {partition: short}", 1, "Its key is `slurm_partition`"),
        (BOTH + "resources: {time: 60}", 1, "Its key is `runtime`"),
        (BOTH + "resources: {mem_mb: 4G}", 1, "got '4G'. Write 4000 for 4 GB"),
        (BOTH + "read: {y: {column: 2, at: [1]}}", 1, "needs `against`"),
        (BOTH + "post: sh {{ study_dir }}/deck\nfiles: [deck]", 0, "editing it repeats every run"),
    ],
)
def test_a_mistake_is_named(command, simulator, status, said):
    Path("deck").write_text("@x@")
    Path("long").write_text("{{ x / 3e9 }}")
    write(simulator)
    found, printed = command("check")
    assert found == status, printed
    assert said in printed


@pytest.mark.parametrize(
    "simulator",
    [
        "command: echo {% for v in inputs.values() %}{{ v }} {% endfor %}",
        "command: echo {{ inputs['x'] }} \"$C\"\nenv: {C: '{{ inputs.c }}'}",
    ],
)
def test_a_sound_study_gets_no_warning(command, simulator):
    write(simulator)
    status, printed = command("check")
    assert status == 0, printed
    assert "Warning" not in printed


@pytest.mark.parametrize(
    ("name", "status", "said"),
    [
        (
            "dprepro-markers",
            1,
            "x1 and x2 reach neither the command nor a template. These are not filled in: {x1}",
        ),
        ("stale-output", 0, "y is read from case/result.txt, which is copied in"),
    ],
)
def test_real_studies_mistakes_are_named(command, name, status, said):
    shutil.copytree(FAULTS / name, name)
    found, printed = command("check", name)
    assert found == status, printed
    assert said in printed


def test_resources_mean_what_was_typed(command):
    write(BOTH + "resources: {runtime: 120.0, slurm_account: 0123, mem_mb: 2e3, gpu: 1}")
    resources = load_study(Path("study.yaml")).study.simulator.resources
    assert resources == {"runtime": 120, "slurm_account": "0123", "mem_mb": 2000, "gpu": 1}


@pytest.mark.parametrize(
    ("code", "said"),
    [
        ("def f(x, c, *, mesh): pass", "f() needs mesh"),
        ("def f(mesh, **inputs): pass", "f() needs mesh"),
        ("def f(x, /, c): pass", "takes x only by position"),
        ("def f(x, *, c, seed, mesh=1): pass", "is valid"),
        ("def f(x, c, *, mesh): pass\nf = functools.partial(f, mesh=1)", "is valid"),
    ],
)
def test_a_function_must_be_callable_with_the_inputs_alone(command, code, said):
    Path("m.py").write_text(code)
    write("python: m.py:f")
    assert said in command("check")[1]


@pytest.mark.parametrize(
    "section",
    ["optimization: {minimize: [quantile(y, 0.9)]}", "derived: {p: max(y, min(x, 1)), q: y}"],
)
def test_a_formula_that_yaml_cuts_at_its_comma_needs_quotes(tmp_path, section):
    path = tmp_path / "study.yaml"
    path.write_text(f"{STUDY}  {BOTH}{section}\n")
    with pytest.raises(EmulatorError, match=r"line 5: .*\(y' at its comma. Put quotes"):
        load_study(path)
