"""Changing the accounts in a configuration file, which is otherwise left as it was typed."""

import contextlib
import os
import shutil
import tempfile
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import tomlkit

from protocols.files.text import decode_keeping_line_ends, with_plain_line_ends
from protocols.gnss.errors import InputError
from rtserver.config.load import parse_config, read_bytes
from rtserver.config.options import Config
from rtserver.config.passwords import hash_password
from rtserver.config.section import plain_key
from rtserver.config.typed_sections import TypedSection, join_sections, line_end_of, split_sections


def add_user(path: Path, name: str, password: str, **values: Any) -> Config:
    """`values` are further keys of a [[user]]; None leaves one out. Each function returns the result."""
    values = {"name": name, "password": _hashed(password), **values}
    account = {key: value for key, value in values.items() if value is not None}
    with _locked(path):
        text = _read(path)
        if any(user.name == name for user in _parse(text, path).user):
            raise InputError(f"{path} has a user {name!r} already. Change it with `rtserver user`.")
        # To TOML, [[user]] and [[User]] are two lists, so the new heading is spelt as the others are.
        others = _user_sections(split_sections(text))
        heading = _spelling("user", others[0].values()) if others else "user"
        added = "\n\n" + tomlkit.dumps({heading: [account]})
        return _replace(path, text.rstrip() + added.replace("\n", line_end_of(text)))


def change_user(path: Path, name: str, password: str | None = None, **values: Any) -> Config:
    """A value of None takes its key out, so that the default holds."""
    if password is not None:
        values["password"] = _hashed(password)
    with _locked(path):
        text = _read(path)
        sections, place = _find_user(text, path, name)
        with sections[place].edited(line_end_of(text)) as document:
            (account,) = document[_spelling("user", document)]
            for key, value in values.items():
                if value is None:
                    account.pop(_spelling(key, account), None)
                else:
                    account[_spelling(key, account)] = value
        return _replace(path, join_sections(sections))


def remove_user(path: Path, name: str) -> Config:
    """The blank lines above the account go with it. Comments above and below it stay."""
    with _locked(path):
        sections, place = _find_user(_read(path), path, name)
        sections[place].lines = []
        above = sections[place - 1].after
        while above and not above[-1].strip():
            above.pop()
        return _replace(path, join_sections(sections))


def _hashed(password: str) -> str:
    if not password:
        raise InputError("The password is empty. Give the user one.")
    return hash_password(password)


def _read(path: Path) -> str:
    return decode_keeping_line_ends(read_bytes(path))


def _parse(text: str, path: Path) -> Config:
    return parse_config(with_plain_line_ends(text), path)


def _spelling(key: str, typed: Iterable[str]) -> str:
    """A key as the file spells it, if it is among `typed`."""
    return next((own for own in typed if plain_key(own) == key), key)


def _user_sections(sections: list[TypedSection]) -> list[TypedSection]:
    return [section for section in sections[1:] if "user" in map(plain_key, section.values())]


def _find_user(text: str, path: Path, name: str) -> tuple[list[TypedSection], int]:
    """All sections of the file, and the place of this user's among them."""
    names = [user.name for user in _parse(text, path).user]
    if name not in names:
        raise InputError(f"{path} has no user {name!r}. Letter case counts: see `rtserver user list`.")
    sections = split_sections(text)
    users = _user_sections(sections)
    if len(users) != len(names):
        raise InputError(f"{path}: give each user a [[user]] section, or change this one by hand.")
    return sections, sections.index(users[names.index(name)])


@contextlib.contextmanager
def _locked(path: Path) -> Iterator[None]:
    """Makes commands take turns, so that none loses a change. It locks the folder: the file is replaced."""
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
    config = _parse(text, path)
    path = path.resolve()
    with tempfile.TemporaryDirectory(dir=path.parent) as folder:
        new = Path(folder, path.name)
        old = path.stat()
        with new.open("w", encoding="utf-8", newline="") as file:
            file.write(text)
            file.flush()
            os.fsync(file.fileno())
        shutil.copymode(path, new)
        with contextlib.suppress(OSError, AttributeError):
            os.chown(new, old.st_uid, old.st_gid)
        new.replace(path)
    return config
