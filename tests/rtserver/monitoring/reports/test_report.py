import numpy as np

from rtserver.monitoring.reports.report import Report

NAME = '<script>alert("$\\x{")</script>$ 東京'


def test_text_stays_text_everywhere(tmp_path):
    report = Report(NAME)
    for add in (report.heading, report.paragraph, report.warning):
        add(NAME + "\x1b\udcff")
    report.table([NAME], [[NAME]])
    with report.figure(NAME) as axes:
        axes.plot([1, 2], label=NAME)
        axes.legend()
    report.write(tmp_path / "report.html")
    html = (tmp_path / "report.html").read_text()
    assert html.count("&lt;script&gt;alert(&quot;") == 9
    assert not any(text in html for text in ("<script", "\x1b", "http:", "https:"))


def test_numbers_are_rounded_by_column(tmp_path):
    report = Report("Numbers")
    report.table(list("abcde"), [[np.float32(1.2345), -0.001, np.int64(7), np.nan, None]], {"a": 2})
    report.write(tmp_path / "report.html")
    cells = (tmp_path / "report.html").read_text().split("</td>")[:-1]
    assert [cell.rpartition(">")[2] for cell in cells] == ["1.23", "0.0", "7", "–", "–"]
