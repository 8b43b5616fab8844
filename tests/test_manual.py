"""Every link in the manual leads somewhere, and so does every page that the source names."""

import re
from pathlib import Path

import pytest

from harness.support import ROOT

INDEX = ROOT / "docs/README.md"
MANUAL = sorted((ROOT / "docs").rglob("*.md"))
PAGES = [ROOT / "README.md", ROOT / "replay_logs/README.md", *MANUAL]
SOURCE_FOLDERS = ("rtserver", "filters", "protocols", "harness", "benchmarks", "tests")


def prose(page):
    """The page without its blocks of code, in which a `#` begins no heading."""
    return re.sub(r"^```.*?^```", "", page.read_text(encoding="utf-8"), flags=re.DOTALL | re.MULTILINE)


def anchors(page):
    """As GitHub makes them from headings: lower case, without punctuation, with hyphens for spaces."""
    headings = re.findall(r"^#+ (.*)", prose(page), flags=re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


def links(page):
    """The file and the anchor of each link that stays within the repository."""
    for target in re.findall(r"\]\(([^)]+)\)", prose(page)):
        if "://" not in target:
            name, _, anchor = target.partition("#")
            file = (page.parent / name).resolve() if name else page
            yield file, anchor


def exists(file, anchor):
    return file.exists() and (not anchor or anchor in anchors(file))


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.relative_to(ROOT).as_posix())
def test_every_link_and_anchor_resolves(page):
    assert [f"{file}#{anchor}" for file, anchor in links(page) if not exists(file, anchor)] == []


def test_the_index_lists_every_page():
    listed = {file for file, _ in links(INDEX)}
    assert set(MANUAL) - listed == {INDEX}


def test_every_page_that_the_source_names_exists():
    files = [file for folder in SOURCE_FOLDERS for file in (ROOT / folder).rglob("*.py")]
    files += [*(ROOT / "deploy").iterdir(), ROOT / "Makefile", ROOT / "pyproject.toml"]
    named = [
        (file, page, anchor)
        for file in files
        for page, anchor in re.findall(r"(docs/[\w/-]+\.md)(?:#([\w-]+))?", file.read_text(encoding="utf-8"))
    ]
    assert named
    assert [(file, page) for file, page, anchor in named if not exists(ROOT / page, anchor)] == []


def test_every_test_and_benchmark_that_the_manual_names_exists():
    text = "\n".join(page.read_text(encoding="utf-8") for page in PAGES)
    paths = [Path(path) for path in re.findall(r"\b(?:tests|benchmarks|harness)/[\w/]+(?:\.py)?", text)]
    paths += [Path("benchmarks", f"{name}.py") for name in re.findall(r"-m benchmarks\.(\w+)", text)]
    assert paths
    assert [path for path in paths if not (ROOT / path).exists()] == []
