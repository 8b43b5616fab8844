"""A history of many days, as if a server had run through them."""

import numpy as np

from rtserver.monitoring.history.database import DAY, HOUR, write


def write_history(path, now, days, stations, sessions_a_day, users=("anna", "bert")):
    random, first = np.random.default_rng(1), (now // DAY - days + 1) * DAY
    tables = {"availability": [], "sessions": [], "events": []}
    tables["ionosphere"] = [(h, first * 1000, 2 + np.sin(h / 13751)) for h in range(first, now, HOUR)]
    counts = [(h, 20, 17 + h // HOUR % 3, 0, 12, 1, 20, 20 * 0.012**2) for h in range(first, now, HOUR)]
    tables["checks"] = [(h, name, "", first * 1000, *rest) for h, *rest in counts for name in ("", "S000")]
    for day in range(first, now, DAY):
        run, span = first * 1000, min(DAY, now - day)
        for row, name in enumerate(("", *(f"S{number:03d}" for number in range(stations)))):
            share = {0: 0.4, 7: 0.95, 8: 0.95}.get(((day - first) // DAY + 5 * row) % 29, 1.0)
            tables["availability"].append((day, name, run, span, span * share, *random.normal(0, 0.003, 3)))
            if name and share < 1:
                tables["events"].append((day, run, len(tables["events"]), "alarm", name, "no observations"))
        for start in random.integers(day, day + span, sessions_a_day).tolist():
            number = len(tables["sessions"])
            facts = (
                users[number % len(users)],
                "NET",
                600,
                540_000,
                12.0,
                60,
                54,
                None,
                None,
                "closed",
                600,
                540,
                None,
            )
            tables["sessions"].append((start, run, number, *facts))
    write(path, tables)
