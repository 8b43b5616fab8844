import numpy as np

from rtserver.monitoring.reports.plots import Plot, curves
from rtserver.monitoring.reports.report import Report

NAME = '<script>alert("$\\x{")</script>$ 東京'


def test_text_stays_text_everywhere(tmp_path):
    report = Report(NAME)
    for add in (report.heading, report.paragraph, report.warning):
        add(NAME + "\x1b\udcff")
    report.table([NAME], [[NAME]])
    report.plot(NAME, curves([0, 60], {NAME: [1, 2]}, title=NAME))
    report.write(tmp_path / "report.html")
    html = (tmp_path / "report.html").read_text()
    assert html.count("&lt;script&gt;alert(&quot;") == 10
    assert not any(text in html for text in ("<script", "\x1b", "http:", "https:"))


def test_numbers_are_rounded_by_column(tmp_path):
    report = Report("Numbers")
    report.table(list("abcde"), [[np.float32(1.2345), -0.001, np.int64(7), np.nan, None]], {"a": 2})
    report.write(tmp_path / "report.html")
    cells = (tmp_path / "report.html").read_text().split("</td>")[:-1]
    assert [cell.rpartition(">")[2] for cell in cells] == ["1.23", "0.0", "7", "–", "–"]


def test_only_sentences_wrap_in_a_table(tmp_path):
    report = Report("Stations")
    report.table(
        ["a", "b"], [["TRM29659.00     UNAV", "no baseline to it has fixed for 31 minutes: check it"]]
    )
    report.write(tmp_path / "report.html")
    assert '<td>TRM29659.00     UNAV</td><td class="prose">no' in (tmp_path / "report.html").read_text()


def test_dots_land_where_the_axes_say_and_a_pixel_is_drawn_once():
    plot = Plot((0, 10), (0, 10), 130, width=166)  # 100 pixels each way
    plot.dots([5] * 1000 + [10, np.nan], [5] * 1000 + [0, 1], "red")
    assert 'd="M100 58h0M150 108h0"' in plot.svg()
