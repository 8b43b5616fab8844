"""The log of a running server: lines for a person, or JSON."""

import json
import logging
from datetime import UTC, datetime

from protocols.files.text import printable
from rtserver.config.operations import LogOptions


def _when(record: logging.LogRecord) -> str:
    return (
        datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds").replace("+00:00", "Z")
    )


class _Text(logging.Formatter):
    """Whatever a peer has sent stays within its one line."""

    def format(self, record: logging.LogRecord) -> str:
        lines = [f"{_when(record)} {record.levelname:7} {record.getMessage()}"]
        if record.exc_info:
            lines += ["    " + line for line in self.formatException(record.exc_info).splitlines()]
        return "\n".join(map(printable, lines))


class _Json(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        entry = {
            "time": _when(record),
            "level": record.levelname.lower(),
            "logger": record.name,
            "message": record.getMessage(),
        }
        if record.exc_info:
            entry["exception"] = self.formatException(record.exc_info)
        return json.dumps(entry)


def set_up_logging(options: LogOptions) -> None:
    """The level is for our own messages; libraries show their warnings only."""
    handler = logging.StreamHandler()
    handler.setFormatter(_Json() if options.format == "json" else _Text())
    level = logging.getLevelNamesMapping()[options.level.upper()]
    logging.basicConfig(handlers=[handler], level=max(level, logging.WARNING), force=True)
    logging.getLogger("rtserver").setLevel(level)
    logging.captureWarnings(True)
