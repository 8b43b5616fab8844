"""The options of what is kept and shown: recordings, the history, the broker, the page and the log."""

from typing import Annotated, Literal, Self

from pydantic import model_validator

from rtserver.config.section import Section, option
from rtserver.config.values import (
    AnyCase,
    BrokerUrl,
    Listen,
    Name,
    NewFile,
    NewFolder,
    Tiles,
    Topic,
    UserName,
    WebUrl,
)


class RecordingOptions(Section):
    """All input with its arrival times, for `rtserver replay`."""

    folder: NewFolder | None = option(None, "Nothing is recorded without it.")
    rotate: float = option(3600.0, "A new file begins this often.", "s", ge=1)
    keep: float | None = option(None, "The oldest files are deleted beyond this size.", "GB", gt=0)


class ArchiveOptions(Section):
    """RINEX observation files for each station."""

    folder: NewFolder | None = option(None, "Nothing is archived without it.")
    period: Annotated[Literal["hour", "day"], AnyCase] = option("hour", "What one file spans, in GPS time.")
    interval: int = option(0, "Keep only epochs at multiples of this; 0 keeps all.", "s", ge=0)


class HistoryOptions(Section):
    """Alarms, availability and rovers' sessions, kept across restarts."""

    enabled: bool = option(True, "Whether it is kept.")
    file: NewFile | None = option(None, "An SQLite file. For `NAME.toml` it is else `NAME.history.sqlite`.")
    keep: int = option(400, "What is older is deleted.", "days", ge=1, le=36_500)
    details: int = option(35, "For how long a session's page has its course.", "days", ge=0, le=36_500)
    positions: bool = option(
        False, "Keep where sessions were, which `replay --session` needs. That is personal data."
    )


class AlarmOptions(Section):
    """Where alarms go, besides the log, the page and the history."""

    webhook: WebUrl | None = option(None, "An address that gets a POST for each change.", repr=False)
    format: Annotated[Literal["json", "slack", "google-chat", "teams", "discord", "ntfy"], AnyCase] = option(
        "json", "The form of that POST: our own JSON, or what a service asks for."
    )


class MqttOptions(Section):
    """With stations, we publish to the broker. With none, we serve what other engines publish there."""

    broker: BrokerUrl | None = option(None, "`mqtt://user:password@host:port` or `mqtts://...`.")
    prefix: Topic = option("rtserver", "What every topic begins with.")
    region: Name = option("MAIN", "This engine's name. Each engine on a broker needs its own.")
    regions: tuple[Name, ...] = option(
        (), "The engines that a caster without stations follows; empty for all."
    )
    stations: bool = option(True, "Carry the stations' streams too. `NEAR` and the fallback need them.")


class WebOptions(Section):
    """The status page, its JSON, the health check and the metrics."""

    enabled: bool = option(True, "Whether they are served.")
    listen: Listen | None = option(None, "`HOST:PORT`. Without it: loopback, port 8080 or else a free one.")
    user: UserName = option("admin", "The login's name.")
    password: str = option("", "Plain, or a hash as for users. Required beyond loopback.", repr=False)
    tiles: Tiles | None = option(None, "The map's background, as `https://host/{z}/{x}/{y}.png`.", repr=False)
    attribution: str = option("", "The credit that the tiles' provider asks for.")

    @model_validator(mode="after")
    def _is_private(self) -> Self:
        if self.enabled and self.listen and not self.listen.loopback and not self.password:
            raise ValueError(
                "password is missing: the page shows rovers' positions, and listen is not loopback"
            )
        return self


class LogOptions(Section):
    """The log goes to standard error."""

    level: Annotated[Literal["debug", "info", "warning", "error"], AnyCase] = option(
        "info", "The least shown."
    )
    format: Annotated[Literal["text", "json"], AnyCase] = option(
        "text", "Lines to read, or one object a line."
    )
