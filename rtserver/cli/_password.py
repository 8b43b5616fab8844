"""A password that is typed, or piped."""

import sys

import typer

_LONGEST = 1024  # bytes


def read_password(new: bool) -> str:
    """A `new` one is typed twice. Of a pipe it is the first line, without the mark that PowerShell adds."""
    if not sys.stdin:
        return ""
    if sys.stdin.isatty():
        default = None if new else ""
        return typer.prompt("Password", default, hide_input=True, confirmation_prompt=new, show_default=False)
    return sys.stdin.buffer.readline(_LONGEST).decode("utf-8-sig", "replace").rstrip("\r\n")
