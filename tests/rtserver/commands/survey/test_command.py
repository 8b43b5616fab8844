import csv

import numpy as np
import pytest

from protocols.files.stations import read_stations
from protocols.gnss.errors import InputError
from protocols.gnss.geodesy import local_axes
from rtserver.cli.survey import survey
from tests.support import rtserver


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
        (["obs"], {}, "no orbits"),
        (["obs", "nav"], {"exclude": ["SCOA"]}, "two or more stations"),
        (["obs", "nav"], {"hold": ["NONE"]}, "There are: PASA, SCOA"),
        (["obs", "../bay-2016/nav"], {}, "same day"),
    ],
)
def test_says_what_is_lacking(data, tmp_path, parts, options, advice):
    with pytest.raises(InputError, match=advice):
        survey([data / "basque-2026" / part for part in parts], tmp_path / "s.csv", **options)
    assert not list(tmp_path.iterdir())


def test_never_overwrites_the_given_list(data, tmp_path):
    given, text = tmp_path / "stations.csv", (data / "basque-2026" / "stations.csv").read_text()
    given.write_text(text)
    done = rtserver("survey", data / "basque-2026", "--stations", given, "--out", given)
    assert done.returncode == 1 and "also an input" in done.stderr and given.read_text() == text
