from emulator.pipeline.outdated import set_aside_outdated
from tests.steps.direct import freeze_study

STUDY = {
    "inputs": {"x": {"min": 0, "max": 1}},
    "outputs": ["y"],
    "simulator": {"command": "echo y = 1"},
    "design": {"runs": 5},
    "models": {"linear": {"type": "linear"}},
}


def leave(results, *names):
    for name in names:
        (results / name).parent.mkdir(parents=True, exist_ok=True)
        (results / name).write_text(name)


def moved(results):
    files = (path for path in results.glob("outdated/**/*") if path.is_file())
    return sorted(path.read_text() for path in files)


def test_what_has_left_the_study_is_moved_and_the_users_files_are_not(tmp_path, capsys):
    frozen = freeze_study(tmp_path, STUDY)
    results = tmp_path / "results"
    ours = ["calibration/posterior.csv", "models/old.npz", "risk.csv", "runs/test.csv"]
    kept = ["models/linear.npz", "models/mine.npz", "notes.csv", "calibration/notes.txt"]
    leave(results, *ours, *kept)
    (results / "resolved.yaml").write_text("models: {old: {}, linear: {}}")
    set_aside_outdated(frozen)
    assert moved(results) == ours
    assert all((results / name).exists() for name in kept)
    assert "No longer in the study" in capsys.readouterr().out
    leave(results, "risk.csv")
    set_aside_outdated(frozen)
    assert moved(results).count("risk.csv") == 2


def test_a_result_that_the_study_now_reads_stays(tmp_path):
    results = tmp_path / "results"
    leave(results, "calibration/posterior.csv", "calibration/summary.csv")
    simulator = STUDY["simulator"] | {"files": ["results/calibration/posterior.csv"]}
    set_aside_outdated(freeze_study(tmp_path, STUDY | {"simulator": simulator}))
    assert moved(results) == ["calibration/summary.csv"]
