"""A report as plain text."""

from collections.abc import Iterator, Mapping, Sequence
from textwrap import fill

from protocols.files.text import printable
from rtserver.commands.inspect.tally import Report

_INDENT = 15
_GAPS_SHOWN = 3
_FIELDS_SHOWN = 12


def as_text(report: Report) -> str:
    version = f" {report['version']:.2f}" if "version" in report else ""
    lines = [f"{report['file']}: {report['kind']}{version}", *_body(report)]
    for station in report.get("stations", ()):
        lines += ["", *_body(station)]
    return "\n".join(map(printable, lines))


def table(titles: Sequence[str], rows: Sequence[Sequence[object]], text_columns: int = 1) -> list[str]:
    """The first columns are text and flush left; the others are flush right."""
    cells = [[printable(str(cell)) for cell in row] for row in (titles, *rows)]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return [
        "  ".join(
            cell.ljust(width) if index < text_columns else cell.rjust(width)
            for index, (cell, width) in enumerate(zip(row, widths, strict=True))
        ).rstrip()
        for row in cells
    ]


def _body(report: Report) -> Iterator[str]:
    for label, value in _facts(report):
        if value:
            start = f"  {label}".ljust(_INDENT)
            yield from fill(
                printable(value), 100, initial_indent=start, subsequent_indent=" " * _INDENT
            ).split("\n")
    for titles, rows, text_columns in _tables(report):
        if rows:
            yield ""
            yield from (f"  {line}" for line in table(titles, rows, text_columns))
    for number, message in report.get("other_messages", {}).items():
        yield from (
            "",
            f"  {number}: {message['name']}" + f" ({message.get('problem')})" * ("problem" in message),
        )
        rows = [(f["field"], f["meaning"][:60], f["value"]) for f in message["fields"]]
        yield from (f"    {line}" for line in table(("", "", ""), rows[:_FIELDS_SHOWN], 3)[1:])
        if len(rows) > _FIELDS_SHOWN:
            yield f"    … and {len(rows) - _FIELDS_SHOWN} more fields, which --json lists"


def _listed(counts: Mapping[str, int], form: str = "{0} {1}") -> str:
    return ", ".join(form.format(*item) for item in counts.items())


def _facts(report: Report) -> Iterator[tuple[str, str]]:
    yield "station", report.get("station", "")
    yield (
        "converted",
        f"by RTKLIB, from a raw log ({report['converted_from']})" if "converted_from" in report else "",
    )
    if "first" in report:
        rate = f", every {report['interval']:g} s" if report["interval"] else ""
        yield "epochs", f"{report['epochs']} from {report['first']} to {report['last']} GPS time{rate}"
        longest = (
            f"{gap['seconds']:g} s after {gap['after']}" for gap in report["longest_gaps"][:_GAPS_SHOWN]
        )
        missing = f"{report['gaps']}, with {report['missing_epochs']} epochs missing: {', '.join(longest)}"
        yield "gaps", missing if report["gaps"] else "none"
        yield "out of order", str(report["out_of_order"] or "")
    if position := report.get("position"):
        place = "{latitude:.7f}°, {longitude:.7f}°, {height:.3f} m (ECEF {x:.4f} {y:.4f} {z:.4f})".format(
            **position
        )
        yield "position", place + ", virtual" * position["virtual"]
    if equipment := report.get("equipment"):
        yield "antenna", equipment["antenna"]
        yield "receiver", f"{equipment['receiver']} {equipment['firmware']}".strip()
    yield "satellites", _listed(report.get("satellites", {}))
    if "ephemerides" in report:
        yield (
            "ephemerides",
            "{}; for {} to {}".format(_listed(report["ephemerides"]), *report["ephemeris_span"]),
        )
    if "orbit_span" in report:
        yield "orbits", "{} epochs from {} to {}".format(report["orbit_epochs"], *report["orbit_span"])
    if "correction_span" in report:
        yield "corrections", "from {} to {} GPS time".format(*report["correction_span"])
    yield "biases", "; ".join(f"{name} {' '.join(codes)}" for name, codes in report.get("biases", {}).items())
    yield "areas", str(len(report.get("areas", ())) or "")
    yield "frame", report.get("frame", "")
    if "receiver_antennas" in report:
        yield (
            "antennas",
            "{receiver_antennas} of receivers, {satellite_antennas} of satellites".format(**report),
        )
    yield "stations", " ".join(report.get("names", ()))
    yield "messages", _listed(report.get("messages", {}), "{0}×{1}")
    yield "dropped", _listed(report.get("dropped", {}), "{0} ({1})")


def _tables(report: Report) -> Iterator[tuple[Sequence[str], Sequence[Sequence[object]], int]]:
    titles = ("system", "signal", "satellites", "codes", "phases", "slips")
    yield titles, [[signal[title] for title in titles] for signal in report.get("signals", ())], 2
    multipath = [(m["system"], m["band"], f"{m['rms']:.3f} m") for m in report.get("multipath", ())]
    yield ("system", "band", "multipath"), multipath, 2
    quality = [
        (
            *(q["system"], " ".join(q["bands"]), q["kind"]),
            f"{q['noise'] * 1e3:.1f} mm",
            f"{q['systematic']:.3f} m" if q["kind"] == "code" else f"{q['systematic'] * 1e3:.1f} mm/min",
            f"{q['outliers']} of {q['windows']}",
        )
        for q in report.get("quality", ())
    ]
    yield ("system", "bands", "of", "noise", "systematic", "outliers"), quality, 3
    numbers = ("x", "y", "z", "up", "east", "north")
    listed = [
        (s["name"], s["antenna"], *(f"{s[key]:.4f}" for key in numbers)) for s in report.get("list", ())
    ]
    yield ("name", "antenna", *numbers), listed, 2
