"""Reading back from the history what a replay needs to make a session's bytes again."""

from pathlib import Path
from typing import Any, NamedTuple, get_args

from pydantic import TypeAdapter, ValidationError

from protocols.files.text import printable
from protocols.gnss.errors import InputError
from rtserver.caster.journal import Step
from rtserver.monitoring.history.database import reading
from rtserver.monitoring.history.keeper import FAULTS, cause_of
from rtserver.monitoring.history.queries import session_key


class KeptSession(NamedTuple):
    name: str
    start: int  # Unix seconds
    seconds: int
    mountpoint: str
    size: int  # of all that it was sent, bytes
    checksum: int
    steps: list[Step]


def read_session(path: Path, name: str) -> KeptSession:
    key = session_key(name)
    facts = "SELECT seconds, mountpoint, bytes, checksum FROM sessions WHERE start = ? AND number = ?"
    steps = "SELECT kind, step FROM session_steps WHERE start = ? AND session = ? ORDER BY number"
    readers: dict[str, TypeAdapter[Any]] = {kind.__name__: TypeAdapter(kind) for kind in get_args(Step)}
    try:
        with reading(path) as connection:
            connection.execute("BEGIN")  # so that both answers are of one moment, while the server writes
            (version,) = connection.execute("PRAGMA user_version").fetchone()
            row = connection.execute(facts, key).fetchone() if version > 1 else None
            rows = connection.execute(steps, key).fetchall() if row else []
        found = [readers[kind].validate_json(step) for kind, step in rows]
    except FAULTS as error:
        raise InputError(f"--history {path} cannot be read: {cause_of(error)}.") from None
    except (KeyError, ValidationError):
        raise InputError(f"--history {path}: the steps of that session are damaged.") from None
    if row is None:
        raise InputError(printable(f"{path} has no session {name!r}. Take its id from the session's page."))
    if row[3] is None:
        raise InputError(f"Session {name} cannot be replayed: it ran without history.positions = true.")
    return KeptSession("{}-{}".format(*key), key[0], row[0], row[1], row[2], row[3], found)
