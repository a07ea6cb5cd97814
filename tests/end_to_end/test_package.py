"""The package as users install it, far from the checkout."""

import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest

from emulator.cli.init import templates
from tests.conftest import ROOT

PIP = [sys.executable, "-m", "pip", "--quiet"]
LOCAL = ["--no-deps", "--no-build-isolation", "--no-index"]
NOBODY = 65534


def copy_of_the_project(folder):
    ignored = shutil.ignore_patterns("__pycache__", "results", ".snakemake")
    for name in ("emulator", "workflow", "examples"):
        shutil.copytree(ROOT / name, folder / name, ignore=ignored)
    for name in ("Snakefile", "config.yaml", "pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, folder)
    return folder


def as_a_user(site, home, *words):
    """Run `emulator` from a folder of packages, as someone who cannot write there."""
    command = [sys.executable, "-P", "-m", "emulator", *words]
    if os.geteuid() == 0:
        # They may read anything, since the interpreter may be in root's home.
        reader = "+dac_read_search"
        ids = [f"--reuid={NOBODY}", f"--regid={NOBODY}", "--clear-groups"]
        command = ["setpriv", *ids, f"--inh-caps={reader}", f"--ambient-caps={reader}", *command]
    environment = {key: value for key, value in os.environ.items() if not key.startswith("XDG_")}
    environment |= {"HOME": str(home), "PYTHONPATH": str(site)}
    done = subprocess.run(command, cwd=home, env=environment, text=True, capture_output=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.fixture
def room():
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        folder.chmod(0o755)
        (folder / "home").mkdir()
        if os.geteuid() == 0:
            os.chown(folder / "home", NOBODY, NOBODY)
        yield folder


def files_in(folder):
    """The contents of each file of the project under a folder, by its path from there."""
    return {
        path.relative_to(folder).as_posix(): path.read_bytes()
        for path in folder.rglob("*")
        if path.is_file() and "__pycache__" not in path.parts
    }


def test_the_wheel_holds_the_whole_project_and_runs_with_the_package_read_only(room):
    source, site, home = copy_of_the_project(room / "source"), room / "site", room / "home"
    subprocess.run([*PIP, "wheel", *LOCAL, "-w", room, source], check=True)
    subprocess.run([*PIP, "install", *LOCAL, "--target", site, *room.glob("*.whl")], check=True)
    subprocess.run(["chmod", "-R", "a-w", site], check=True)
    # Byte for byte, so all that test_templates.py shows of the checkout holds for the wheel.
    shipped = {
        f"shipped/{name}": content
        for name, content in files_in(source).items()
        if name.startswith(("workflow/", "examples/", "Snakefile", "config.yaml"))
    }
    assert files_in(site / "emulator") == files_in(source / "emulator") | shipped
    assert (site / "emulator/py.typed").exists()
    for name in templates():
        as_a_user(site, home, "init", name, "--template", name)
        assert (home / name / "study.yaml").exists()
    # The design needs a compiled loop, whose cache must go to the user's home.
    study = home / "ode/study.yaml"
    without_analyses = study.read_text().partition("sequential:")[0]
    study.write_text(without_analyses + "models: {line: {type: linear}}\n")
    assert "models/line.npz" in as_a_user(site, home, "run", "ode")
    assert list(home.rglob("*.nbi"))
    assert (home / "ode/results/report.html").stat().st_uid != 0
    assert str(site) in "".join(p.read_text() for p in home.glob("ode/.snakemake/metadata/*"))
    assert "0 to make" in as_a_user(site, home, "check", "ode")
    as_a_user(site, home, "fit", "table/runs.csv", "--outputs", "deflection_mm", "--type", "mars")
    assert "deflection_mm_mean" in as_a_user(site, home, "predict", "model.npz", "table/runs.csv")


def test_pip_installs_it_from_a_git_url(room):
    source, site, home = copy_of_the_project(room / "source"), room / "site", room / "home"
    git = ["git", "-C", source, "-c", "user.name=test", "-c", "user.email=test@example.invalid"]
    for words in (["init", "-q"], ["add", "."], ["commit", "-qm", "All"]):
        subprocess.run([*git, *words], check=True)
    subprocess.run(
        [*PIP, "install", *LOCAL, "--target", site, f"git+{source.as_uri()}"], check=True
    )
    # A model that needs no compiled loops, which each fresh install would compile again.
    (home / "runs.csv").write_text("x,y\n" + "".join(f"{x},{x * x}\n" for x in range(10)))
    (home / "study.yaml").write_text(
        "data: {train: runs.csv}\noutputs: [y]\nmodels: {line: {type: linear}}\n"
    )
    assert "models/line.npz" in as_a_user(site, home, "run")
    assert "series" in as_a_user(site, home, "init", "series", "--template", "series")
    assert (home / "series/model.py").exists()
