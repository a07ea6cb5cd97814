"""MkDocs hooks, by which pages that are written to be read in the repository make a site too."""

from __future__ import annotations

import os
import re
from pathlib import Path
from typing import Any

from mkdocs.structure.files import File, Files
from mkdocs.structure.pages import Page

ROOT = Path(__file__).resolve().parents[2]
# Each file outside docs/ that the manual links to, and its place in the site.
FROM_OUTSIDE = {
    "README.md": "index.md",
    "CONTRIBUTING.md": "CONTRIBUTING.md",
    "CHANGELOG.md": "CHANGELOG.md",
    "CITATION.cff": "CITATION.cff",
    "examples/gallery.py": "gallery.py",
}


def on_files(files: Files, config: Any) -> Files:
    """Add the README, as the home page, and the other files from outside docs/."""
    for source, place in FROM_OUTSIDE.items():
        files.append(File.generated(config, place, abs_src_path=str(ROOT / source)))
    return files


def on_page_markdown(markdown: str, page: Page, **_: Any) -> str:
    """Point links at places in the site, and reword the marks that the tests read on code."""
    source_folder = Path(str(page.file.abs_src_path)).resolve().parent
    site_folder = Path(page.file.src_uri).parent

    def in_site(link: re.Match[str]) -> str:
        target = (source_folder / link[0]).resolve().relative_to(ROOT).as_posix()
        place = FROM_OUTSIDE.get(target, target.removeprefix("docs/"))
        return Path(os.path.relpath(place, site_folder)).as_posix()

    markdown = re.sub(r"(?<=\]\()(?!https?:)[\w./-]+(?=[)#])", in_site, markdown)
    markdown = re.sub(r'^(```\w+) append="', r'\1 title="the end of ', markdown, flags=re.MULTILINE)
    return re.sub(r"^(```\w+) \w+$", r"\1", markdown, flags=re.MULTILINE)
