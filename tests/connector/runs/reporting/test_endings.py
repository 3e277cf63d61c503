"""However a run ends, its report says how far it got."""

import pytest

from connector.runs.store.database import StoreError
from tests import builders as b


@pytest.mark.parametrize(
    ("step", "outcome", "timed", "written", "unwritten"),
    [
        ("Planning", "cancelled", ["reading"], 0, []),
        ("Writing 1 of 2", "incomplete", ["reading", "planning", "validating", "writing"], 0, ["c1", "c2"]),
        ("Writing 2 of 2", "incomplete", ["reading", "planning", "validating", "writing"], 3, ["c2"]),
        ("Confirming", "incomplete", ["reading", "planning", "validating", "writing"], 6, []),
    ],
)
def test_a_run_that_is_stopped_from_the_keyboard(hospital, step, outcome, timed, written, unwritten):
    def interrupt(reached):
        if reached == step:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        hospital.load(b.course("c1"), b.course("c2")).run(progress=interrupt)
    report = hospital.store.documents.report(hospital.store.runs.latest().id)
    assert (report.run.outcome, list(report.run.seconds)) == (outcome, timed)
    assert report.run.written == len(report.changes) == len(hospital.all()) == written
    assert [item.course for item in report.attention if item.kind == "write"] == unwritten
    assert {course.id for course in report.courses} == {"c1", "c2"}


def test_a_course_that_landed_is_reported_though_the_journal_could_not_note_it(hospital, monkeypatch):
    def full(*_):
        raise StoreError("the disk is full")

    monkeypatch.setattr(hospital.store.journal, "advance", full)
    report = hospital.load(b.course("c1"), b.course("c2")).run()
    assert (report.run.outcome, report.run.error) == ("incomplete", "the disk is full")
    assert [change.after.course for change in report.changes] == ["c1"] * 3
    assert hospital.store.journal.unclosed_runs() == [report.run.id]
