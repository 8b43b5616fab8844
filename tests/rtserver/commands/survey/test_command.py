import csv

import numpy as np
import pytest

from harness.made_up_rinex import kepler, navigation, observations
from harness.support import ROOT, rtserver
from protocols.files.stations import read_stations
from protocols.gnss.errors import InputError
from protocols.gnss.geodesy import local_axes
from rtserver.cli.survey import survey

LOGS = ROOT / "replay_logs/rtcm"


def test_writes_a_station_list_and_a_report(data, tmp_path):
    folder, out = data / "basque-2026", tmp_path / "new" / "surveyed.csv"
    antex = data / "models" / "igs20_gps_pasa_scoa.atx.gz"
    done = rtserver("survey", folder, "--antex", antex, "--hold", "pasa", "--out", out)
    assert done.returncode == 0, done.stderr
    truth, found = read_stations(folder / "stations.csv"), read_stations(out)
    assert found["PASA"] == truth["PASA"]
    error = local_axes(truth["SCOA"].marker) @ np.subtract(found["SCOA"].marker, truth["SCOA"].marker)
    row = list(csv.DictReader(out.read_text().splitlines()))[1]
    sigma = np.array([float(row[f"sigma_{axis}"]) for axis in ("east", "north", "up")])
    assert (np.abs(error) < 2 * sigma).all() and (sigma < (0.005, 0.005, 0.02)).all()
    assert "SCOA" in out.with_name("report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("parts", "options", "advice"),
    [
        ([], {}, "no orbits"),
        ([LOGS / "S001.rtcm3", LOGS / "S002.rtcm3"], {"exclude": ["S002"]}, "two or more stations"),
        ([LOGS / "S001.rtcm3", LOGS / "S002.rtcm3"], {"hold": ["NONE"]}, "There are: S001, S002"),
        (["nav"], {}, "same day"),
    ],
)
def test_says_what_is_lacking(tmp_path, parts, options, advice):
    """Made-up observations stand in where no logs are given."""
    files = {"aaaa": observations(3.04), "bbbb": observations(3.04), "nav": navigation(kepler(hour=12))}
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    paths = [tmp_path / part for part in (parts if options else ["aaaa", "bbbb", *parts])]
    with pytest.raises(InputError, match=advice):
        survey(paths, tmp_path / "s.csv", **options)
    assert {path.name for path in tmp_path.iterdir()} == files.keys()


def test_never_overwrites_the_given_list(tmp_path):
    given, text = tmp_path / "stations.csv", (LOGS / "stations.csv").read_text()
    given.write_text(text)
    done = rtserver("survey", LOGS, "--stations", given, "--out", given)
    assert done.returncode == 1 and "also an input" in done.stderr and given.read_text() == text
