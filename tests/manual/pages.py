"""Following a page of the manual as a reader would: saving its files, and typing its commands.

A fenced block with `title="NAME"` is a file to save, and one with `append="NAME"` goes at the end
of that file. An `sh` block is run. A `text printed` block is the top of the report's first screen,
as the page's commands print it.

`python -m tests.manual.pages PAGE...` runs worked examples, and updates their output and figures.
"""

import os
import re
import shutil
import sys
import tempfile
from pathlib import Path

from tests.conftest import ROOT, require
from tests.end_to_end.studies import Folder

PAGES = [*sorted(ROOT.glob("*.md")), *sorted(ROOT.glob("docs/**/*.md"))]
PRINTED_BLOCK = re.compile(r"(?<=^```text printed\n).*?(?=^```)", re.DOTALL | re.MULTILINE)


def blocks(page):
    """Each fenced block's language, the rest of its opening line, and its text."""
    return re.findall(r"^```(\w+) ?(.*?)\n(.*?)^```", page.read_text(), re.DOTALL | re.MULTILINE)


def follow(page, folder):
    """Save a page's files in a `Folder`, and run its commands there. Gives all that they print."""
    printed = []
    for language, rest, text in blocks(page):
        if rest.startswith("title="):
            (folder / rest.split('"')[1]).write_text(text)
        elif rest.startswith("append="):
            (path := folder / rest.split('"')[1]).write_text(f"{path.read_text()}\n{text}")
        elif language == "sh" and rest == "slurm":
            require(os.geteuid() == 0 and shutil.which("slurmctld"), "needs root and Slurm")
            printed.append(folder.call(ROOT / ".ci/with-slurm", "sh", "-ec", text, cold=True))
        elif language == "sh":
            printed.append(folder.call("sh", "-ec", text))
    return "".join(printed)


def excerpt(printed):
    """The report's headline, answers and verdicts, from all that a study printed."""
    lines = printed.splitlines(keepends=True)
    end = lines.index("What to do next:\n")
    start = lines.index("Your answers:\n") - 1
    return "".join(lines[start:end])


def figures_of(page):
    """The pictures that a worked example shows. Each is named as in `results/figures`."""
    return [page.parent / path for path in re.findall(r"!\[.*?\]\((.*?)\)", page.read_text())]


def refresh(page):
    """Run a worked example, and put what it printed and drew in its page."""
    with tempfile.TemporaryDirectory() as path:
        folder = Folder(path)
        printed = excerpt(follow(page, folder))
        page.write_text(PRINTED_BLOCK.sub(lambda _: printed, page.read_text()))
        for figure in figures_of(page):
            figure.parent.mkdir(exist_ok=True)
            shutil.copyfile(folder / "results/figures" / figure.name, figure)


if __name__ == "__main__":
    for name in sys.argv[1:]:
        refresh(Path(name))
