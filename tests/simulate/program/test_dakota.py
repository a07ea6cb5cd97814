"""Dakota drivers. The expected command lines are those that Dakota 6.16 runs."""

import pytest

from emulator.simulate.program import dakota
from tests.steps.direct import simulate

# Gives 1, 2... for as many responses as it is asked for.
COUNTING = "awk '/ASV_/ { print ++k }' $1 > $2; echo z = 7"


def runs_of(folder, script, outputs, arguments="", **simulator):
    (folder / "driver.sh").write_text(script)
    study = {
        "inputs": {"x": {"min": 0, "max": 1}},
        "outputs": outputs,
        "simulator": {"dakota_driver": f"sh driver.sh{arguments}", "runs_per_job": 5, **simulator},
        "design": {"runs": 5},
    }
    return simulate(folder, study)[0]


def test_a_driver_gets_the_files_names_for_its_tokens(tmp_path):
    script = """awk '$2 == "x" { print $1 }' $2 > $4"""
    runs = runs_of(tmp_path, script, ["f"], " -i {PARAMETERS} -o {RESULTS}")
    assert runs.Y.tolist() == runs.X.tolist()


def test_tokens_are_replaced_within_words_but_shell_variables_are_not():
    command = "a{PARAMETERS}b {PARAMETERS} {results} ${RESULTS}"
    assert dakota.with_file_names(command) == "aparams.inb params.in {results} ${RESULTS}"


def test_a_driver_is_asked_only_for_its_own_outputs(tmp_path):
    runs = runs_of(tmp_path, COUNTING, ["z", "f"], read={"z": {"pattern": r"z = (\S+)"}})
    assert runs.Y[0].tolist() == [7, 1]
    assert "ASV_2" not in next(tmp_path.rglob("params.in")).read_text()


@pytest.mark.parametrize(("kept", "value"), [("f", 1), ("g", 2)])
def test_unlabelled_values_keep_their_meaning_when_an_output_is_dropped(kept, value, tmp_path):
    runs_of(tmp_path, COUNTING, ["f", "g"])
    assert runs_of(tmp_path, COUNTING, [kept]).Y.tolist() == [[value]] * 5
