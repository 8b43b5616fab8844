"""Adding an account to a configuration file, which is otherwise left as it was typed."""

import contextlib
import json
import os
import shutil
import tempfile
from collections.abc import Sequence
from pathlib import Path

from protocols.files.text import decode_text
from protocols.gnss.errors import InputError
from rtserver.config.load import parse_config
from rtserver.config.passwords import hash_password


def add_user(path: Path, name: str, password: str, mountpoints: Sequence[str], connections: int) -> None:
    if not password:
        raise InputError("The password is empty. Give the user one.")
    text = decode_text(path.read_bytes())
    if any(user.name == name for user in parse_config(text, path).user):
        raise InputError(
            f"{path} has a user {name!r} already. To change it, remove its [[user]] section first."
        )
    values = {
        "name": name,
        "password": hash_password(password),
        "mountpoints": list(mountpoints),
        "connections": connections,
    }
    lines = [f"{key} = {json.dumps(value, ensure_ascii=False)}" for key, value in values.items()]
    text = "\n".join([text.rstrip(), "", "[[user]]", *lines, ""])
    parse_config(text, path)
    _replace(path.resolve(), text)


def _replace(path: Path, text: str) -> None:
    """All at once, so that a full disk or a reload meanwhile never meets half a file."""
    with tempfile.TemporaryDirectory(dir=path.parent) as folder:
        new, old = Path(folder, path.name), path.stat()
        new.write_text(text, encoding="utf-8")
        shutil.copymode(path, new)
        with contextlib.suppress(OSError, AttributeError):
            os.chown(new, old.st_uid, old.st_gid)
        new.replace(path)
