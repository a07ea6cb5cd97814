"""Reading and validating the study file, its fingerprint, and its schema."""

import json
from pathlib import Path

import jsonschema
import pytest
import yaml
from hypothesis import given, settings
from hypothesis import strategies as st

from emulator import EmulatorError
from emulator.cli.init import templates
from emulator.pipeline.digests import freeze
from emulator.study import reference
from emulator.study.loading import load_study
from tests.conftest import ROOT

STUDY = """\
inputs:
  rate: {min: 1e-3, max: 10, scale: log}
  on: {levels: [no, 010, null, 1.50, é]}
outputs: [y]
simulator:
  command: echo y = {{ rate }}
  timeout: 1:30:00
design:
  runs: 1e2
"""
DATA = "data: {train: runs.csv}\noutputs: [y]\n"


def load(folder, text, encoding="utf-8"):
    (folder / "study.yaml").write_bytes(text.encode(encoding))
    return load_study(folder / "study.yaml")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_values_are_read_as_typed_in_any_encoding(tmp_path, encoding):
    study = load(tmp_path, STUDY.replace("\n", "\r\n"), encoding).study
    assert study.inputs["rate"].min == 0.001
    assert study.inputs["on"].levels == ["no", "010", "null", "1.50", "é"]
    assert (study.simulator.timeout, study.runs) == (5400, 100)
    assert list(study.models) == ["gp", "mars", "linear"]


BOMB = "a0: &a0 [x, x, x, x, x, x, x, x, x]\n" + "".join(
    f"a{k}: &a{k} [{', '.join([f'*a{k - 1}'] * 9)}]\n" for k in range(1, 12)
)
MISTAKES = [
    (
        STUDY.replace("timeout", "timout"),
        "line 7: simulator.timout: unknown key. Did you mean 'timeout'?",
    ),
    (
        STUDY.replace("max: 10", "max: 1e-4"),
        "line 2: inputs.rate: min (0.001) must be below max (0.0001). Swap",
    ),
    (STUDY + "outputs: [z]\n", "line 10: 'outputs' is given twice (first on line 4)"),
    (STUDY.replace("1e2", "2"), "line 9: design.runs: too few runs: 2. Ask for at least 5"),
    (
        STUDY.replace("1e2", "many"),
        "line 9: design.runs: should be a valid integer, but got 'many'",
    ),
    (STUDY.replace("1e2", "1e9"), "should be less than or equal to 10000000"),
    (STUDY.replace("1e-3", "0"), "inputs.rate.min: must be above 0 on a log scale"),
    (STUDY.replace("min: 1e-3, ", ""), "inputs.rate: needs min"),
    (STUDY.replace("{{ rate", "{{ rat"), "line 6: simulator.command: 'rat' is not an input"),
    (
        STUDY.replace("timeout: 1:30:00", "templates: {a: b.j2}"),
        "line 7: simulator.templates.a: b.j2: cannot open",
    ),
    (STUDY.replace("timeout: 1:30:00", "templates: {../a: b}"), "inside the run's folder"),
    (STUDY.replace("1:30:00", "soon"), "cannot read 'soon' as a time"),
    (STUDY.replace("command: echo y = {{ rate }}", "python: m.py:g"), "has no function 'g'"),
    (STUDY.replace("command: echo y = {{ rate }}", "python: m.py:f"), "takes no on"),
    (STUDY.replace("  timeout", "\ttimeout"), "line 7: not valid YAML"),
    (STUDY + "  method: maxmin\n", "Did you mean 'maximin'?"),
    (STUDY + "models: {a: {kernel: gaussian(rat)}}\n", "models.a: kernel: 'rat' is not an input"),
    (STUDY + "models: {../a: {}}\n", "names a file"),
    (STUDY + "sensitivity: {model: mars}\n", "no GP has this name"),
    (
        STUDY + "calibration: {observations: runs.csv, parameters: [rate]}\n",
        "runs.csv: no column 'on'",
    ),
    ("outputs: [y]", "either `simulator`"),
    (DATA.replace("runs", "rums"), "rums.csv: cannot open it"),
    (DATA.replace("[y]", "[yy]"), "runs.csv: no column 'yy'. Did you mean 'y'?"),
    (DATA, "runs.csv: too few runs"),
    (DATA.replace("runs.csv", "results/runs/train.csv"), "would write over"),
    ("", "not a study"),
    (DATA + f"inputs: {list(range(1001))}", "at most 1000 items"),
    (BOMB, "passes the limit"),
    ("a: " + "[" * 30 + "]" * 30, "20 levels"),
    ("a: " + "[" * 50_000, "study.yaml, line 1"),
    ("a: &a [*a]", "not defined above"),
    ("#" * 1_100_000, "larger than the limit"),
]


@pytest.mark.parametrize(("text", "message"), MISTAKES, ids=[message for _, message in MISTAKES])
def test_a_mistake_gives_one_clear_message(command, text, message):
    Path("runs.csv").write_text("x,y\n0.5,2\n0.7,4\n")
    Path("m.py").write_text("def f(rate): return 1\n")
    Path("study.yaml").write_text(text)
    status, printed = command("check")
    assert status == 1
    assert message in printed
    assert printed.count("\n") == 1


@settings(max_examples=400)
@given(st.data())
def test_any_value_at_any_key_is_accepted_or_clearly_refused(tmp_path_factory, data):
    study = yaml.safe_load(
        data.draw(st.sampled_from(sorted(ROOT.glob("examples/*/study.yaml")))).read_text()
    )
    section = study
    keys = [
        "models",
        "noise",
        "mean",
        "components",
        "hyperparameters",
        "resources",
        "levels",
        "sd",
        "read",
    ]
    # Walk down to a random key, which the section need not have.
    while True:
        key = data.draw(st.sampled_from([*section, *keys]))
        if not isinstance(section.get(key), dict) or not data.draw(st.booleans()):
            break
        section = section[key]
    scalars = st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=5)
    section[key] = data.draw(
        st.recursive(
            scalars,
            lambda inner: (
                st.lists(inner, max_size=2)
                | st.dictionaries(st.sampled_from(keys), inner, max_size=2)
            ),
            max_leaves=4,
        )
    )
    folder = tmp_path_factory.mktemp("study")
    for name in ("model.py", "amplifier.cir.j2"):
        (folder / name).write_text("def simulate(**inputs): pass")
    refusal = None
    try:
        load(folder, yaml.safe_dump(study))
    except EmulatorError as error:
        refusal = str(error)
    assert refusal is None or "study.yaml" in refusal


def test_the_fingerprint_follows_the_simulator_and_nothing_else(tmp_path):
    def fingerprint(text, helper="K = 1"):
        (tmp_path / "m.py").write_text("import helper\ndef f(**inputs): return helper.K\n")
        (tmp_path / "helper.py").write_text(helper)
        return load(tmp_path, text).simulator.fingerprint

    python = STUDY.replace("command: echo y = {{ rate }}", "python: m.py:f")
    same = STUDY.replace(
        "timeout: 1:30:00", "retries: 2\n  runs_per_job: 5\n  resources: {runtime: 2h}"
    )
    assert fingerprint(same) == fingerprint(STUDY)
    others = [STUDY, STUDY.replace("echo", "echo -n"), STUDY.replace("timeout", "version"), python]
    assert len({*map(fingerprint, others), fingerprint(python, "K = 2")}) == 5


def test_the_frozen_copy_is_the_same_study():
    for files in templates().values():
        loaded = load_study(files["study.yaml"])
        assert freeze(loaded).study == loaded.study


def test_the_schema_accepts_every_template_and_refuses_a_misspelt_key():
    schema = json.loads(reference.json_schema())

    class Modern(yaml.SafeLoader):
        """Editors read YAML 1.2, in which 1e-3 is a number."""

    Modern.add_implicit_resolver(
        "tag:yaml.org,2002:float", yaml.resolver.re.compile(r"^\d+e-?\d+$"), list("0123456789")
    )
    for files in templates().values():
        jsonschema.validate(yaml.load(files["study.yaml"].read_text(), Modern), schema)
    with pytest.raises(jsonschema.ValidationError):
        jsonschema.validate({"design": {"run": 5}}, schema)
