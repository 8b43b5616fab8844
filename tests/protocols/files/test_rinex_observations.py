import bz2
import gzip
import subprocess
import sys
import threading
import tracemalloc

import hatanaka
import ncompress
import numpy as np
import psutil
import pytest
from hypothesis import given
from hypothesis import strategies as st

from harness.made_up_rinex import MARKER, T0, epoch, event_record, header, line, observations, plain, values
from harness.support import ROOT
from protocols.files.rinex.observations import ObservationReader
from protocols.files.source import Source
from protocols.gnss.errors import InputError
from protocols.gnss.geodesy import local_axes
from protocols.gnss.observations import HALF_CYCLE, SLIP, Epoch
from protocols.gnss.signals import LIGHT_SPEED, SIGNALS, frequency, satellite_name
from protocols.gnss.station import Equipment, GlonassBiases, Position
from protocols.gnss.time import SECOND

BLANK = " " * 16
both_versions = pytest.mark.parametrize("version", [2.11, 3.04])


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("rinex") / "test.obs"

    def read(content, **options):
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        notes = []
        return list(ObservationReader(Source(path, notes.append), **options).events()), notes

    return read


def epochs_of(events):
    return [event for event in events if isinstance(event, Epoch)]


def rows_of(epoch, satellite):
    return {SIGNALS[r["signal"]].code: r for r in epoch.rows if satellite_name(r["satellite"]) == satellite}


@pytest.mark.parametrize("version", [2.11, 3.04, 4.01])
def test_values_come_in_metres(read, version):
    (position, equipment, *epochs), notes = read(observations(version))
    assert not notes
    assert [e.time for e in epochs] == [T0 + 30 * SECOND * index for index in range(4)]
    assert local_axes(MARKER) @ np.subtract(position.reference_point, MARKER) == pytest.approx(
        [0.2, -0.1, 1.5]
    )
    assert equipment == Equipment("TRM57971.00     NONE", "2", "MADE UP", "1.0", "1")
    code, phase, doppler, strength, _, second_phase = values(2, 13)
    rows = rows_of(epochs[2], "R04")
    wavelength = LIGHT_SPEED / (1602e6 - 6 * 562_500)
    assert (rows["1C"]["code"], rows["1C"]["strength"], rows["1C"]["channel"]) == (code, strength, -6)
    assert rows["1C"]["phase"] == pytest.approx(phase * wavelength, abs=2e-4)
    assert rows["1C"]["rate"] == pytest.approx(-doppler * wavelength)
    assert rows["2P"]["phase"] == pytest.approx(second_phase * wavelength * 9 / 7, abs=2e-4)


def compact(data):
    return hatanaka.rnx2crx(data)


FORMS = {
    "CRLF": lambda text: text.replace("\n", "\r\n").encode(),
    "CR": lambda text: text.replace("\n", "\r").encode(),
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "UTF-16": lambda text: text.replace("\n", "\r\n").encode("utf-16"),
    "Windows-1252 and an end-of-file mark": lambda text: text.encode("cp1252") + b"\x1a",
    "no last newline": lambda text: text.rstrip().encode(),
    "blank lines around": lambda text: f"\n{text}\n\n".encode(),
    "padded lines": lambda text: "".join(f"{line:100}\n" for line in text.splitlines()).encode(),
    "gzip": lambda text: gzip.compress(text.encode()),
    "bzip2": lambda text: bz2.compress(text.encode()),
    "compress": lambda text: ncompress.compress(text.encode()),
    "Hatanaka": lambda text: compact(text.encode("cp1252")),
    "Hatanaka, CRLF, compress": lambda text: ncompress.compress(
        compact(text.encode("cp1252")).replace(b"\n", b"\r\n")
    ),
}


@both_versions
@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_clean_result(read, version, form):
    text = observations(version, range(150))  # several chunks
    events, notes = read(FORMS[form](text))
    assert (plain(events), notes) == (plain(read(text)[0]), [])


@both_versions
def test_blank_zero_and_overflown_fields_are_absent(read, version):
    def edit(satellite, fields):
        return {
            "G01": [fields[0], BLANK, f"{0:14.3f}  ", "*" * 14 + "  ", BLANK, BLANK],
            "G02": [BLANK] * 6,
        }.get(satellite, fields)

    (only,) = epochs_of(read(header(version) + epoch(version, 0, edit=edit))[0])
    (row,) = rows_of(only, "G01").values()
    assert row["code"] == values(0, 0)[0]
    assert np.isnan([row["phase"], row["rate"], row["strength"]]).all()
    assert not rows_of(only, "G02")
    assert rows_of(only, "G03")["1C"]["code"] == values(0, 2)[0]


@both_versions
def test_loss_of_lock_indicators_and_power_failures(read, version):
    def edit(satellite, fields):
        mark = {"G01": "1", "G02": "2", "G03": "4", "G04": "7"}.get(satellite, " ")
        return [fields[0], fields[1][:14] + mark + "8", *fields[2:]]

    first, second = epochs_of(read(header(version) + epoch(version, 0, edit=edit) + epoch(version, 1, 1))[0])
    flags = [rows_of(first, f"G0{number}")["1C"]["flags"] for number in range(1, 6)]
    assert flags == [SLIP, HALF_CYCLE, 0, SLIP | HALF_CYCLE, 0]
    assert (second.rows["flags"] == SLIP).all()


@both_versions
def test_event_records_change_the_header_and_slip_records_are_no_epochs(read, version):
    comment = event_record(version, line("splice", "COMMENT"))
    antenna = event_record(version, line("3                   LEIAR20         LEIM", "ANT # / TYPE"))
    slips = epoch(version, 1, flag=6)
    events, notes = read(observations(version, [0]) + comment + slips + antenna + epoch(version, 2))
    assert [type(event) for event in events] == [Position, Equipment, Epoch, Equipment, Epoch]
    assert (events[3].antenna, events[4].time, notes) == ("LEIAR20         LEIM", T0 + 60 * SECOND, [])


@both_versions
def test_files_joined_end_to_end_are_one(read, version):
    events, notes = read(observations(version, [0, 1]) + observations(version, [2, 3]))
    assert (plain(events), notes) == (plain(read(observations(version))[0]), [])


def test_a_phase_of_rinex_2_goes_with_the_code_that_was_tracked(read):
    def edit(satellite, fields):
        return [*fields[:4], BLANK, fields[5]] if satellite == "G01" else fields

    text = header(2.11).replace("    D1", "    C2") + epoch(2.11, 0, edit=edit)
    (only,) = epochs_of(read(text)[0])

    def with_phase(satellite):
        return [code for code, row in rows_of(only, satellite).items() if np.isfinite(row["phase"])]

    assert [with_phase(name) for name in ("G01", "G02", "R03")] == [["1C", "2X"], ["1C", "2W"], ["1C", "2P"]]


def test_glonass_phases_need_a_channel(read):
    text = observations(2.11).replace("GLONASS SLOT / FRQ #", "COMMENT")
    events, (note,) = read(text, channels={64 + 2: 5})
    assert np.isfinite(rows_of(events[-1], "R03")["1C"]["phase"])
    assert np.isnan(rows_of(events[-1], "R04")["1C"]["phase"])
    assert "R04" in note and "navigation file" in note


@pytest.mark.parametrize(("scale", "seconds"), [("GLO", 18), ("BDT", 14), ("GAL", 0), ("   ", 0)])
def test_times_become_gps_time(read, scale, seconds):
    assert read(header(3.04, scale=scale) + epoch(3.04, 0))[0][-1].time == T0 + seconds * SECOND


def test_scale_factors_biases_and_the_old_name_of_b1i(read):
    more = line("G   10   1 C1C", "SYS / SCALE FACTOR") + line("C    2 C1I L1I", "SYS / # / OBS TYPES")
    more += line(" C1C  -71.940 C1P          C2C    0.000", "GLONASS COD/PHS/BIS")
    *_, biases, only = read(header(3.02, more) + epoch(3.02, 0).replace("G02", "C02"))[0]
    assert biases == GlonassBiases(True, {"1C": -71.94, "2C": 0.0})
    assert rows_of(only, "G01")["1C"]["code"] == values(0, 0)[0] / 10
    assert list(rows_of(only, "C02")) == ["2I"]


@both_versions
@given(cut=st.integers(20, 1300))
def test_a_cut_off_epoch_never_gives_a_wrong_value(read, version, cut):
    text = observations(version)
    clean, (events, notes) = read(text)[0], read(text[:-cut])
    assert plain(events[:5]) == plain(clean[:5])
    if len(events) == 5:
        assert "ends in the middle of an epoch" in notes[0]
    else:  # cut between two fields of the last line
        assert set(events[5].rows["code"]) <= set(clean[5].rows["code"])


@both_versions
@given(lost=st.integers(0, 14), repeated=st.booleans())
def test_a_lost_or_repeated_line_costs_no_more_than_its_epoch(read, version, lost, repeated):
    lines = epoch(version, 1).splitlines(keepends=True)
    lines[lost] *= 2 * repeated
    events, notes = read(observations(version, [0]) + "".join(lines) + epoch(version, 2) + epoch(version, 3))
    clean = read(observations(version))[0]
    assert plain(events[:3] + events[-2:]) == plain(clean[:3] + clean[-2:])
    for damaged in events[3:-2]:
        assert np.isin(damaged.rows[["satellite", "code"]], clean[3].rows[["satellite", "code"]]).all()
    assert notes


@both_versions
@given(at=st.floats(0, 1), noise=st.binary(min_size=1, max_size=30))
def test_no_damage_raises_anything_but_an_input_error(read, version, at, noise):
    data = observations(version, range(2)).encode()
    place = int(at * len(data))
    try:
        events, _ = read(data[:place] + noise + data[place + len(noise) :])
    except InputError as error:
        assert "test.obs" in str(error)
    else:
        assert len(epochs_of(events)) <= 2


@pytest.mark.parametrize("form", ["gzip", "compress", "Hatanaka"])
def test_a_cut_off_archive_keeps_its_first_part(read, form):
    text = observations(3.04, range(300))
    data = FORMS[form](text)
    events, notes = read(data[: len(data) // 2 + 7])
    assert len(events) > 100 and notes
    assert plain(events) == plain(read(text)[0])[: len(events)]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (header(3.04)[:400], "cut off inside its header"),
        ("some text\n", "not a RINEX observation file"),
        (header(3.04).replace("SYS / # / OBS TYPES", "COMMENT"), "no observation types"),
        (header(3.04).replace("1.5000", "1.5 m!"), "ANTENNA: DELTA H/E/N is unreadable"),
    ],
)
def test_a_bad_header_is_named(read, text, cause):
    with pytest.raises(InputError, match=cause):
        read(text)


def test_leaving_early_leaves_no_thread_or_process(tmp_path):
    path = tmp_path / "long.crx.Z"
    path.write_bytes(ncompress.compress(compact(observations(3.04, range(2000)).encode("cp1252"))))
    before = threading.active_count(), psutil.Process().children()
    events = ObservationReader(Source(path)).events()
    next(events)
    assert threading.active_count() > before[0]
    events.close()
    assert (threading.active_count(), psutil.Process().children()) == before


def test_a_reader_that_is_left_open_does_not_spoil_the_exit(tmp_path):
    path = tmp_path / "long.crx.Z"
    path.write_bytes(ncompress.compress(compact(observations(3.04, range(3000)).encode("cp1252"))))
    script = "import pathlib, sys; from protocols.files.source import Source\n"
    script += "chunks = Source(pathlib.Path(sys.argv[1])).text_chunks(); next(chunks)"
    result = subprocess.run([sys.executable, "-c", script, path], capture_output=True, cwd=ROOT, timeout=300)
    assert (result.returncode, result.stderr) == (0, b"")


def test_memory_does_not_grow_with_the_file(read, tmp_path):
    read(observations(3.04))  # compiles
    path = tmp_path / "long.gz"
    path.write_bytes(gzip.compress(observations(3.04, range(3000)).encode(), 1))
    tracemalloc.start()
    count = sum(1 for _ in ObservationReader(Source(path)).events())
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert count == 3002 and peak < 1_000_000  # the text has 4 MB


def test_a_real_file_equals_its_plain_reading(data):
    path = next((data / "basque-2026/obs").glob("PASA*"))
    head, body = gzip.decompress(path.read_bytes()).decode().split("END OF HEADER")
    types = {}
    for text in (text for text in head.splitlines() if "SYS / # / OBS TYPES" in text):
        system = text[0].strip() or next(reversed(types))
        types[system] = types.get(system, []) + text[6:60].split()
    epochs = epochs_of(ObservationReader(Source(path)).events())
    for ours, text in list(zip(epochs, body.split(">")[1:], strict=True))[::20]:
        codes = {
            (record[:3], name[1:]): float(field)
            for record in text.splitlines()[1:]
            for index, name in enumerate(types[record[0]])
            if name[0] == "C" and (field := record[3 + 16 * index :][:14].strip())
        }
        rows = ours.rows[np.isfinite(ours.rows["code"])]
        assert {(satellite_name(r["satellite"]), SIGNALS[r["signal"]].code): r["code"] for r in rows} == codes


def typed(version, types, satellite):
    """One epoch of one satellite, whose values are 1000, 2000 and so on."""
    names = types.split()
    if version < 3:
        listed = line(f"{len(names):6}" + "".join(f"{name:>6}" for name in names), "# / TYPES OF OBSERV")
    else:
        listed = line(f"G{len(names):5} {types}", "SYS / # / OBS TYPES")
    fields = [f"{1000 * number:14.3f}  " for number in range(1, len(names) + 1)]
    if version >= 3:
        return (
            header(version, listed) + f"> 2024 03 10 00 59  0.0000000  0  1\n{satellite}{''.join(fields)}\n"
        )
    records = "".join("".join(fields[at : at + 5]) + "\n" for at in range(0, len(fields), 5))
    return header(version, listed) + f" 24  3 10  0 59  0.0000000  0  1{satellite}\n{records}"


@pytest.mark.parametrize(
    ("types", "satellite", "expected"),
    [
        ("CA LA P2 L2", "G01", {"1C": (1, 2), "2W": (3, 4)}),
        ("CA LA P1 L1 CB LB CC LC", "G01", {"1C": (1, 2), "1W": (3, 4), "1X": (5, 6), "2X": (7, 8)}),
        ("C1 LA P1 L1", "G01", {"1C": (1, 2), "1W": (3, 4)}),
        ("CA L1 CC L2", "G01", {"1C": (1, 2), "2X": (3, 4)}),
        ("CA LA CD LD P2 L2", "R03", {"1C": (1, 2), "2C": (3, 4), "2P": (5, 6)}),
        ("CA LA CC LC", "J01", {"1C": (1, 2), "2X": (3, 4)}),
    ],
)
def test_the_lettered_types_of_rinex_2_12(read, types, satellite, expected):
    events, notes = read(typed(2.12, types, satellite))
    found = {}
    for code, row in rows_of(events[-1], satellite).items():
        signal = SIGNALS[row["signal"]]
        cycles = row["phase"] * frequency(signal.system, signal.band, int(row["channel"])) / LIGHT_SPEED
        found[code] = (row["code"] / 1000, round(cycles / 1000, 6))
    assert (found, notes) == (expected, [])


@pytest.mark.parametrize(
    ("version", "types", "satellite", "named"),
    [
        (3.04, "C1C C9Z L9Z", "G01", "left out: G C9Z, G L9Z."),
        (2.11, "C1 T1 C5", "R03", "left out: R T1, R C5."),
        (3.04, "C1C", "G77", "such as G77."),
        (2.11, "C1", "T01", "such as T01."),
    ],
)
def test_what_is_not_known_is_named(read, version, types, satellite, named):
    (note,) = read(typed(version, types, satellite))[1]
    assert note.endswith(named)


@both_versions
@pytest.mark.parametrize(
    ("usual", "other"),
    [
        ("000  0 14", "000 0 14"),
        ("000  0 14", "000   0  14"),
        (".0000000  0", ".000  0"),
        (" 03 10 0", " 3 10 "),
    ],
)
def test_epoch_lines_off_their_columns(read, version, usual, other):
    body = observations(version).removeprefix(header(version))
    events, notes = read(header(version) + body.replace(usual, other))
    assert usual in body and (plain(events), notes) == (plain(read(observations(version))[0]), [])
