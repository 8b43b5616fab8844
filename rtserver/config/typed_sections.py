"""A TOML file cut at its headings, so that one section can be edited and the others stay as they were typed.

tomlkit cannot be given the whole file: it writes all sections of one name together, so a `[[user]]` that
stands apart from the others would move, and leave its comments behind.
"""

import io
import tomllib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

import tomlkit


@dataclass(slots=True, eq=False)
class TypedSection:
    """The lines from one heading to the next, each with its line end."""

    lines: list[str] = field(default_factory=list)
    # The blank lines and comments after its last key. They speak of what follows.
    after: list[str] = field(default_factory=list)

    def values(self) -> dict[str, Any]:
        return tomllib.loads(_plain(self.lines))

    @contextmanager
    def edited(self, line_end: str) -> Iterator[tomlkit.TOMLDocument]:
        """What is done to the document replaces the section's lines."""
        document = tomlkit.parse(_plain(self.lines))
        yield document
        self.lines = split_lines(tomlkit.dumps(document).replace("\n", line_end))


def split_lines(text: str) -> list[str]:
    """At the line ends of Unix, Windows and the old Mac, which are kept. `str.splitlines` knows too many."""
    return io.StringIO(text, newline="").readlines()


def line_end_of(text: str) -> str:
    """The commonest one."""
    windows = text.count("\r\n")
    counts = {"\n": text.count("\n") - windows, "\r\n": windows, "\r": text.count("\r") - windows}
    return max(counts, key=counts.__getitem__)


def split_sections(text: str) -> list[TypedSection]:
    """`text` must be valid TOML. The first section is what stands before any heading, and may be empty."""
    sections = [TypedSection()]
    for line in split_lines(text):
        # Inside a list or a string of several lines, a bracket begins no heading.
        if line.lstrip().startswith("[") and _is_complete(sections[-1]):
            sections.append(TypedSection())
        sections[-1].lines.append(line)
    for section in sections:
        while section.lines and section.lines[-1].strip()[:1] in ("", "#"):
            section.after.insert(0, section.lines.pop())
    return sections


def join_sections(sections: list[TypedSection]) -> str:
    return "".join(line for section in sections for line in (*section.lines, *section.after))


def _is_complete(section: TypedSection) -> bool:
    try:
        section.values()
    except tomllib.TOMLDecodeError:
        return False
    return True


def _plain(lines: list[str]) -> str:
    return "".join(line.rstrip("\r\n") + "\n" for line in lines)
