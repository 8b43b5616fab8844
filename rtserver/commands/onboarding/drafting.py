"""A first configuration, with comments that say what to change."""

import asyncio
import json
import math
import os
import secrets
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from textwrap import wrap
from typing import NamedTuple
from urllib.parse import quote

from protocols.files.antex import read_antex
from protocols.files.stations import read_stations, station_name
from protocols.files.text import printable
from protocols.gnss.errors import InputError
from protocols.gnss.station import Station
from protocols.ntrip.sourcetable import SourcetableEntry
from protocols.ntrip.url import Url, join_host_port
from rtserver.commands.onboarding.calibrations import address_of, download_antex, download_path
from rtserver.commands.onboarding.choosing import Area, anchors, choose, plain_name
from rtserver.config.load import parse_config, section_of
from rtserver.config.options import VERSION, Config
from rtserver.ingest.live.client import fetch_sourcetable


class InitRequest(NamedTuple):
    out: Path
    caster: Url | None = None
    area: Area | None = None
    stations: Path | None = None
    antex: Sequence[str] = ()  # each a file, an address, or `igs`
    ca_file: Path | None = None
    hold: Sequence[str] = ()


def _decline(question: str) -> bool:
    return False


def write_draft(request: InitRequest, confirm: Callable[[str], bool] = _decline) -> list[str]:
    """Returns what the user should know. No file is replaced, and only its owner can read the new one."""
    _check(request)
    listed = read_stations(request.stations) if request.stations else {}
    chosen, told = _from_caster(request, request.caster, listed) if request.caster else ({}, [])
    pushing = [] if request.area else [name for name in listed if name not in chosen]
    sections = [
        _pulled(name, stream, request.caster, listed) for name, stream in chosen.items() if request.caster
    ]
    sections += [_pushed(listed[name]) for name in pushing]
    hold = _held(
        request, chosen, {name: listed[name] for name in (*chosen, *pushing) if name in listed}, told
    )
    antex = _calibrations(request, confirm, told)
    lines = [*_opening(request, antex, hold), *(line for section in sections for line in ("", *section))]
    text = "\n".join([*lines, ""])
    parse_config(text, request.out)
    with open(
        request.out, "x", encoding="utf-8", opener=lambda path, flags: os.open(path, flags, 0o600)
    ) as file:
        file.write(text)
    if pushing:
        told.append(f"These must upload to us, with the passwords in the file: {', '.join(pushing)}.")
    return [
        f"Wrote {request.out} with {len(sections)} stations.",
        *told,
        f"Next: rtserver check {request.out}",
    ]


def _check(request: InitRequest) -> None:
    if request.out.exists():
        raise InputError(f"{request.out} exists already. Remove it, or name another file with --out.")
    if request.caster and request.caster.scheme not in ("ntrip", "ntrips"):
        raise InputError("--caster should start with ntrip:// or ntrips://.")
    if not (request.stations or request.area) or (request.area and not request.caster):
        raise InputError("say which stations: --caster URL with --area LAT,LON,KM, or --stations CSV.")


def _from_caster(
    request: InitRequest, url: Url, listed: dict[str, Station]
) -> tuple[dict[str, SourcetableEntry], list[str]]:
    streams = asyncio.run(fetch_sourcetable(url, ca_file=request.ca_file))
    if not streams:
        raise InputError(f"{url}: its sourcetable lists no streams. Check the address and the login.")
    chosen, left_out = choose(streams, request.area, listed)
    if not chosen:
        raise InputError(
            f"{url} has no station for us. {_left_out(left_out)} {_advice(streams, request.area)}"
        )
    told = [_left_out(left_out)] if left_out else []
    if not url.user and any(stream.authentication in ("B", "D") for stream in chosen.values()):
        told.append("The caster asks for a login: put user:password@ before the host in each source.")
    return chosen, told


def _held(
    request: InitRequest, chosen: dict[str, SourcetableEntry], listed: dict[str, Station], told: list[str]
) -> list[str]:
    """Listed stations are surveyed. Elsewhere one is held: were it off, rovers would shift, but still fix."""
    names = sorted({plain_name(name) for name in (*chosen, *listed)})
    hold = [plain_name(station_name(name)) for given in request.hold for name in given.split(",")]
    if unknown := [name for name in hold if name not in names]:
        raise InputError(f"--hold {unknown[0]}: there is no such station. There are: {', '.join(names)}.")
    if hold:
        return list(dict.fromkeys(hold))
    if unsurveyed := [plain_name(name) for name in anchors(chosen, listed)]:
        told.append(
            f"Held at the position in its stream: {', '.join(unsurveyed)}. The others are surveyed from "
            "there, and rovers share any error. Put the stations whose coordinates you trust in `hold`."
        )
    return sorted([*map(plain_name, listed), *unsurveyed])


def _calibrations(request: InitRequest, confirm: Callable[[str], bool], told: list[str]) -> list[Path]:
    """Nothing is downloaded unless the user has asked for it or agreed."""
    folder = request.out.parent
    if request.antex:
        addresses = {address for given in request.antex if (address := address_of(given))}
        if len({download_path(address, folder) for address in addresses}) < len(addresses):
            raise InputError("two addresses of --antex would be saved under one name. Fetch one yourself.")
        return [_calibration_file(given, folder, told) for given in dict.fromkeys(request.antex)]
    address = address_of("igs")
    if address is None or download_path(address, folder).exists():
        return [_calibration_file("igs", folder, told)]
    if confirm(f"Download antenna calibrations from {address}?"):
        try:
            return [_calibration_file("igs", folder, told)]
        except InputError as error:
            told.append(str(error))
    told.append("No antenna calibrations are set. `--antex igs` downloads those of the IGS.")
    return []


def _calibration_file(given: str, folder: Path, told: list[str]) -> Path:
    address = address_of(given)
    if address is None:
        read_antex(path := Path(given))
    elif (path := download_path(address, folder)).exists():
        read_antex(path)
        told.append(f"{path} was there already, and is used.")
    else:
        download_antex(address, path)
        told.append(f"Downloaded {path}.")
    return path


def _left_out(reasons: Counter[str]) -> str:
    return f"Streams left out: {'; '.join(f'{reason} ({count})' for reason, count in reasons.most_common())}."


def _advice(streams: list[SourcetableEntry], area: Area | None) -> str:
    if area is None:
        return "Name the stations like their mountpoints, or give --area."
    beyond = [distance for stream in streams if (distance := area.distance(stream)) > area.radius]
    return f"The next stream is {min(beyond) / 1000:.0f} km from the centre: check --area." if beyond else ""


def _value(value: object) -> str:
    """JSON's strings, numbers and lists are TOML's too."""
    return json.dumps(value, ensure_ascii=False)


def _comment(text: str) -> list[str]:
    return [f"# {line}" for line in wrap(printable(text), 100)]


def _option(section: str, key: str, value: object, example: object = None) -> Iterator[str]:
    """With its description from the reference. Without a value, the example stands as a comment."""
    model = section_of(Config.model_fields[section].annotation) if section else Config
    assert model is not None
    yield from _comment(str(model.model_fields[key].description).replace("`", ""))
    yield f"# {key} = {_value(example)}" if value is None else f"{key} = {_value(value)}"


def _opening(request: InitRequest, antex: list[Path], hold: list[str]) -> Iterator[str]:
    def relative(path: Path | None) -> str | None:
        if path is None:
            return None
        folder = request.out.resolve().parent
        path = path.resolve()
        return (path.relative_to(folder) if path.is_relative_to(folder) else path).as_posix()

    yield "# This file may hold passwords. Paths count from its folder."
    yield "# docs/reference/configuration.md has every key."
    yield f"version = {VERSION}"
    if request.ca_file:
        yield from _option("", "ca_file", relative(request.ca_file))
    yield "\n[caster]"
    yield '# This machine only. For others, write "0.0.0.0:2101" and add accounts with `rtserver adduser`.'
    yield 'listen = "127.0.0.1:2101"'
    yield "\n[network]"
    yield from _option("network", "stations", relative(request.stations), "stations.csv")
    files = [relative(path) for path in antex]
    yield from _option("network", "antex", files[0] if len(files) == 1 else files or None, "igs20.atx")
    yield from _option("network", "hold", hold)
    yield from _option("network", "state", "state")
    yield "\n[recording]"
    yield "# Keeps all input, for `rtserver replay` and `rtserver survey`, up to a size in GB."
    yield '# folder = "recordings"\n# keep = 20'
    yield "\n# Needed only if no station sends ephemerides."
    yield '# [[ephemeris]]\n# source = "ntrip://user:password@caster.example:2101/BCEP00BKG0"'


def _named(name: str, surveyed: Station | None) -> list[str]:
    """A name that had to change no longer finds its row in the list, so it brings the row along."""
    lines = ["[[station]]", f"name = {_value(plain_name(name))}"]
    if surveyed and plain_name(name) != name:
        values = {
            "position": surveyed.marker,
            "antenna": surveyed.antenna,
            "eccentricity": surveyed.eccentricity,
        }
        lines += [f"{key} = {_value(value)}" for key, value in values.items()]
    return lines


def _pulled(name: str, stream: SourcetableEntry, url: Url, listed: dict[str, Station]) -> list[str]:
    login = f"{quote(url.user, safe='')}:{quote(url.password, safe='')}@" if url.user else ""
    source = f"{url.scheme}://{login}{join_host_port(url.host, url.port)}/{quote(stream.mountpoint, safe='')}"
    place = f"{stream.latitude:.2f} {stream.longitude:.2f}" * math.isfinite(stream.latitude)
    facts = ", ".join(filter(None, (stream.identifier, place, stream.systems, stream.generator)))
    return [*_comment(facts), *_named(name, listed.get(name)), f"source = {_value(source)}"]


def _pushed(station: Station) -> list[str]:
    return [
        *_named(station.name, station),
        'source = "push"  # or "ntrip://user:password@host:2101/MOUNTPOINT", and then no password below',
        f"password = {_value(secrets.token_hex(8))}",
    ]
