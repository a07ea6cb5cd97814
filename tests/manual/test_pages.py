"""The manual's commands and code are run as a reader would run them."""

import re
import shutil
import sys

import numpy as np
import pytest
import yaml

import emulator
from emulator.study import reference
from emulator.study.types import Study
from tests.conftest import ROOT, require
from tests.end_to_end.studies import Folder
from tests.manual.pages import PAGES, blocks, follow


@pytest.mark.slow
@pytest.mark.parametrize("name", ["tutorial", "simulators", "clusters", "tables"])
def test_a_pages_files_and_commands_work(name, tmp_path):
    require(name != "tutorial" or shutil.which("ccx"), "needs CalculiX")
    folder = Folder(tmp_path)
    printed = follow(ROOT / f"docs/{name}.md", folder)
    assert printed
    if name == "tutorial":
        best = folder.table("optimization.csv").iloc[0]
        rng = np.random.default_rng(0)
        strain = rng.normal(300, 30, 10**6) / rng.uniform(190000, 215000, 10**6)
        height = np.cbrt(4 * np.quantile(strain, 0.999) * 400**3 / (8 * 8))
        np.testing.assert_allclose([best.width, best.height], [8, height], rtol=0.01)
        assert f"about {height:.0f} mm high" in (ROOT / "docs/tutorial.md").read_text()
        beam = folder.table("runs/train.csv")
        theory = 4 * beam.load * 400**3 / (beam.modulus * beam.width * beam.height**3)
        np.testing.assert_allclose(beam.deflection, theory, rtol=0.05)
        assert "on 20 held-out runs" in (folder / "beam.h").read_text()
    assert name == "tables" or re.search(r"train: \d+ done, 0 failed, 0 still to run", printed)


@pytest.mark.slow
@pytest.mark.parametrize(
    "page",
    ["README.md", "docs/python.md", "docs/models.md", "docs/uncertainty.md", "docs/fields.md"],
)
def test_a_pages_python_runs(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    for language, _, text in blocks(ROOT / page):
        if language == "python":
            exec(text, names)
    assert isinstance(names["model"], emulator.Model)


def test_every_piece_of_a_study_file_is_valid():
    base = {"inputs": {"rate": {"min": 0, "max": 1}}, "outputs": ["y"]}
    pieces = [
        yaml.safe_load(text)
        for page in PAGES
        for kind, rest, text in blocks(page)
        if kind == "yaml" and "append" not in rest
    ]
    assert len(pieces) > 8
    for piece in pieces:
        Study.model_validate(
            base | ({} if "data" in piece else {"simulator": {"command": "true"}}) | piece
        )


def test_generated_pages_are_current():
    assert (ROOT / "docs/study-file.md").read_text() == reference.reference_page(), "run make docs"
    assert (ROOT / "docs/study.schema.json").read_text() == reference.json_schema(), "run make docs"


def test_the_release_has_one_number():
    assert yaml.safe_load((ROOT / "CITATION.cff").read_text())["version"] == emulator.__version__
    assert f"## {emulator.__version__}\n" in (ROOT / "CHANGELOG.md").read_text()


def test_links_lead_somewhere_and_every_public_name_is_documented():
    for page in PAGES:
        for target in re.findall(r"\]\((?!https:)([^)#]+)", page.read_text()):
            assert (page.parent / target).exists(), f"{page.name}: {target}"
    directives = (ROOT / "docs/python-reference.md").read_text()
    listed = re.findall(r"^::: emulator\.(\w+)$", directives, re.MULTILINE)
    assert sorted(listed) == sorted(emulator.__all__)


@pytest.mark.slow
def test_the_gallery_script_draws_the_pages_pictures(tmp_path):
    Folder(tmp_path).call(sys.executable, ROOT / "examples/gallery.py", ".")
    shown = re.findall(r"\(gallery/(.*?)\)", (ROOT / "docs/gallery.md").read_text())
    assert sorted(path.name for path in tmp_path.glob("*.png")) == sorted(shown)


def test_every_page_is_in_the_sites_menu():
    menu = set(re.findall(r"[\w/-]+\.md", (ROOT / "mkdocs.yml").read_text()))
    pages = {page.relative_to(ROOT / "docs").as_posix() for page in ROOT.glob("docs/**/*.md")}
    assert pages - menu == set(), "add it to `nav` in mkdocs.yml"
