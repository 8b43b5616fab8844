"""What requests and replies share: a first line, header fields and a blank line."""

import re

_BLANK_LINE = re.compile(rb"\n\r?\n")
_BASE64 = re.compile(r"[A-Za-z0-9+/=]+")


def split_head(data: bytes) -> tuple[str, dict[str, str], bytes] | None:
    """The first line, the fields by lower-case name, and what follows. None until the blank line is in."""
    if not (end := _BLANK_LINE.search(data)):
        return None
    first, *lines = data[: end.start()].decode("latin-1").split("\n")
    fields: dict[str, str] = {}
    name = ""
    for line in map(str.strip, lines):
        # Base64 encoders break their lines after 76 or 64 characters, and small clients send that as it is.
        if name == "authorization" and _BASE64.fullmatch(line):
            fields[name] += line if " " in fields[name] else f" {line}"
        else:
            title, _, value = line.partition(":")
            name = title.strip().lower()
            fields[name] = value.strip()
    return first.strip(), fields, data[end.end() :]


def join_head(first: str, fields: dict[str, str]) -> bytes:
    """Fields without a value are left out. No value can break its line."""
    lines = [first, *(f"{name}: {value}" for name, value in fields.items() if value)]
    return "".join(re.sub(r"[\r\n]", " ", line) + "\r\n" for line in lines).encode() + b"\r\n"


def is_chunked(fields: dict[str, str]) -> bool:
    return "chunked" in fields.get("transfer-encoding", "").lower()


def peer_text(data: bytes) -> str:
    """NTRIP names no encoding. Peers use UTF-8 or Latin-1."""
    try:
        return data.decode()
    except UnicodeDecodeError:
        return data.decode("latin-1")
