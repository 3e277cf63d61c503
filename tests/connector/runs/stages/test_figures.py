"""The monthly figures count each course once, and outlive the patients' data."""

import sqlite3
from contextlib import closing
from datetime import timedelta

from connector.runs.reporting.retention import purge
from connector.runs.store.database import now
from tests import builders as b


def test_figures_follow_each_course_to_its_end_and_stay_without_it(hospital, command):
    in_time = b.course("in-time", target=b.MONDAY, priority="A")
    late = b.course("late", target=b.MONDAY)
    waiting = b.course("waiting", not_before=b.MONDAY + timedelta(300))
    booked = b.fractions(in_time, [0, 1, 2]) + b.fractions(late, [1, 2, 4], "10:00", fixed=True)
    hospital.load(in_time, late, waiting, appointments=booked)
    for day in (0, 1, 1, 4, 100):
        hospital.run(today=b.MONDAY + timedelta(day))
    purge(hospital.config, hospital.store, now() + timedelta(400))

    found = command("statistics", "--json")
    rows = {(row["priority"], row["protocol"]): row for row in found["courses"]}
    names = (
        "courses",
        "percent_within_target",
        "mean_wait",
        "longest_wait",
        "prolonged",
        "mean_days_prolonged",
    )
    assert [rows["", ""][name] for name in names] == [2, 50, 3.5, 4, 1, 1]
    assert [rows[priority, "standard"]["within_target"] for priority in "AB"] == [1, 0]
    first = next(row for row in found["machines"] if row["machine"] == "L1")
    assert (first["days"], first["available_minutes"], first["booked_minutes"]) == (3, 3 * 540, 24 + 36 + 12)
    assert '"2025-01","L1","3","1620","72","4.4"' in command("statistics", "--csv", "machines")
    assert "50.0" in command("statistics")
    with closing(sqlite3.connect(hospital.config.store.path)) as store:
        assert store.execute("SELECT key FROM course_figures").fetchall() == [(None,)] * 2
