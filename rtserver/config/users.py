"""Changing the accounts in a configuration file, which is otherwise left as it was typed."""

import contextlib
import datetime
import json
import os
import re
import shutil
import tempfile
import tomllib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from protocols.gnss.errors import InputError
from rtserver.config.load import parse_config, read_text
from rtserver.config.options import Config
from rtserver.config.passwords import hash_password

_USER = re.compile(r"""\s*\[\[\s*["']?user["']?\s*\]\]""", re.IGNORECASE)
_SECTION = re.compile(r"\s*\[\[?[^\[\]]+\]\]?\s*(#.*)?$")


def add_user(path: Path, name: str, password: str, **values: Any) -> Config:
    """`values` are further keys of a [[user]]; None leaves one out. Each function returns the result."""
    hashed = _hashed(password)
    with _locked(path):
        text = read_text(path)
        if any(user.name == name for user in parse_config(text, path).user):
            raise InputError(f"{path} has a user {name!r} already. Change it with `rtserver user`.")
        headings = (found[0].strip() for line in text.split("\n") if (found := _USER.match(line)))
        heading = next(headings, "[[user]]")  # all must be spelt alike
        lines = _lines({"name": name, "password": hashed, **values})
        return _replace(path, "\n".join([text.rstrip(), "", heading, *lines, ""]))


def change_user(path: Path, name: str, password: str | None = None, **values: Any) -> Config:
    """A value of None takes its key out, so that the default holds."""
    if password is not None:
        values["password"] = _hashed(password)
    with _locked(path):
        before, section, after = _split(path, name)
        for key, value in values.items():
            span = _key_lines(section, key)
            section[span] = _lines({key: value})
        return _replace(path, "\n".join([*before, *section, *after]))


def remove_user(path: Path, name: str) -> Config:
    with _locked(path):
        before, _, after = _split(path, name)
        return _replace(path, "\n".join(before).rstrip() + "\n" + "\n".join(after))


def _hashed(password: str) -> str:
    if not password:
        raise InputError("The password is empty. Give the user one.")
    return hash_password(password)


def _lines(values: dict[str, Any]) -> list[str]:
    return [
        f"{key} = {value if isinstance(value, datetime.date) else json.dumps(value, ensure_ascii=False)}"
        for key, value in values.items()
        if value is not None
    ]


def _split(path: Path, name: str) -> tuple[list[str], list[str], list[str]]:
    """The lines before a user's section, its own, and those after. Comments at its end are the next one's."""
    text = read_text(path)
    names = [user.name for user in parse_config(text, path).user]
    lines = text.split("\n")
    if name not in names:
        raise InputError(f"{path} has no user {name!r}. Letter case counts: see `rtserver user list`.")
    starts = [number for number, line in enumerate(lines) if _USER.match(line)]
    if len(starts) != len(names):
        raise InputError(f"{path}: give each user a [[user]] section, or change this one by hand.")
    start = starts[names.index(name)]
    end = next((k for k in range(start + 1, len(lines)) if _SECTION.match(lines[k])), len(lines))
    while lines[end - 1].strip()[:1] in ("", "#"):
        end -= 1
    return lines[:start], lines[start:end], lines[end:]


def _key_lines(section: list[str], key: str) -> slice:
    """Where a key and its value stand, which may take several lines; or else the section's end."""
    for first, line in enumerate(section):
        if re.match(rf"""\s*["']?{key}["']?\s*=""", line, re.IGNORECASE):
            for end in range(first + 1, len(section) + 1):
                with contextlib.suppress(tomllib.TOMLDecodeError):
                    tomllib.loads("\n".join(section[first:end]) + "\n")
                    return slice(first, end)
    return slice(len(section), None)


@contextlib.contextmanager
def _locked(path: Path) -> Iterator[None]:
    """So that commands that run at the same time lose no change. The folder, since the file is replaced."""
    try:
        import fcntl
    except ImportError:  # Windows
        yield
        return
    folder = os.open(path.resolve().parent, os.O_RDONLY)
    try:
        fcntl.flock(folder, fcntl.LOCK_EX)
        yield
    finally:
        os.close(folder)


def _replace(path: Path, text: str) -> Config:
    """All at once, so that a full disk or a reload meanwhile never meets half a file."""
    config = parse_config(text, path)
    path = path.resolve()
    with tempfile.TemporaryDirectory(dir=path.parent) as folder:
        new = Path(folder, path.name)
        old = path.stat()
        with new.open("w", encoding="utf-8") as file:
            file.write(text)
            file.flush()
            os.fsync(file.fileno())
        shutil.copymode(path, new)
        with contextlib.suppress(OSError, AttributeError):
            os.chown(new, old.st_uid, old.st_gid)
        new.replace(path)
    return config
