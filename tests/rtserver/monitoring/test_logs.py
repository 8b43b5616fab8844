import json
import logging

import pytest

from rtserver.config.operations import LogOptions
from rtserver.monitoring.logs import set_up_logging


@pytest.mark.parametrize("form", ["text", "json"])
def test_outside_text_stays_on_its_line(form, capsys, monkeypatch):
    monkeypatch.setattr(logging.root, "handlers", [])
    monkeypatch.setattr(logging, "captureWarnings", lambda _: None)
    set_up_logging(LogOptions(format=form))
    logging.getLogger("rtserver.caster").info("Rover %s", "a\nb\x1b[2J")
    logging.getLogger("rtserver").setLevel(logging.NOTSET)
    (line,) = capsys.readouterr().err.splitlines()
    assert line.isprintable()
    assert (
        line.endswith("INFO    Rover a?b?[2J")
        if form == "text"
        else json.loads(line)["message"] == "Rover a\nb\x1b[2J"
    )
