"""A task stays until somebody closes it or its cause is gone."""

from datetime import timedelta

import pytest

from connector.desk.tasks import open_tasks
from connector.runs.errors import ConflictError
from connector.runs.reporting.retention import purge
from connector.runs.store.database import now
from engine.model import Downtime, Patient
from tests import builders as b
from tests import pathway_builders


def listed(hospital):
    return open_tasks(hospital.config.clinic, hospital.store, b.at(b.FRIDAY, "22:00"))


def said(hospital):
    return [(task.cause.kind, [line.text for line in task.lines]) for task in listed(hospital)]


def down(hospital, machine, first="08:00", last="17:00", day=1, **more):
    return hospital.run(
        "repair", breakdown=Downtime(machine=machine, start=b.at(day, first), end=b.at(day, last)), **more
    )


@pytest.fixture
def told(hospital):
    course = b.course()
    person = Patient(id="p-c1", name="Demo patient 1", phone="555 0101")
    return hospital.load(course, appointments=b.fractions(course, range(3)), patients=[person])


def test_a_new_patient_is_a_call_that_outlasts_runs_and_changes_no_verdict(hospital, command):
    hospital.load(b.course(fractions=5), patients=[Patient(id="p-c1", name="Demo patient 1")])
    hospital.run(dry_run=True)
    assert listed(hospital) == []
    assert command("nightly", "--today", str(b.FRIDAY), "--json")["verdict"] == "ok"
    hospital.run()
    hospital.run("validate")
    ((kind, (line,)),) = said(hospital)
    assert kind == "tell" and line.startswith("New: Treatment, 5 times, from Mon 6 Jan")
    assert "Demo patient 1" in command("tasks") and line in command("tasks")
    assert command("tasks", "1", "phoned", "--note", "Glad", "--json")[0]["notes"][0]["text"] == "Glad"
    hospital.run()
    assert command("tasks") == "Nothing to do.\n"


def test_a_provisional_course_is_a_call_only_once_it_is_confirmed(hospital):
    hospital.load(b.course(not_before=b.MONDAY + timedelta(21))).run()
    assert listed(hospital) == []
    hospital.run(today=b.MONDAY + timedelta(15))
    assert [kind for kind, _ in said(hospital)] == ["tell"]


def test_two_changes_are_one_call_from_what_the_patient_was_last_told(told):
    down(told, "L1")
    assert said(told) == [("change", ["Treatment on Tue 7 Jan stays at 09:00, with L2, still at north."])]
    seen = listed(told)[0]
    second = down(told, "L2")
    (task,) = listed(told)
    assert [(line.text, line.other_site) for line in task.lines] == [
        ("Treatment on Tue 7 Jan stays at 09:00, at south (L3) instead of north.", True)
    ]
    with pytest.raises(ConflictError, match="has changed since you saw it"):
        told.store.tasks.answer(seen.number, "phoned", "user:a", version=seen.version)
    told.store.tasks.answer(task.number, "phoned", "user:a", version=task.version)
    told.run("undo", undoes=second.run.id)
    assert said(told) == [
        ("change", ["Treatment on Tue 7 Jan stays at 09:00, at north (L2) instead of south."])
    ]


def test_a_call_goes_when_the_change_is_undone_or_its_day_is_over(told):
    told.run("undo", undoes=down(told, "L1").run.id)
    assert listed(told) == []
    down(told, "L1")
    told.run(now=b.at(1, "22:00"))
    assert listed(told) == []


def test_several_clerks_share_the_list(told):
    down(told, "L1")
    tasks = told.store.tasks
    assert tasks.answer(1, "take", "user:a").holder == "user:a"
    with pytest.raises(ConflictError, match="a has taken"):
        tasks.answer(1, "take", "user:b")
    unanswered = tasks.answer(1, "no-answer", "user:a", "Voicemail")
    assert (unanswered.holder, unanswered.closed) == (None, None)
    tasks.answer(1, "phoned", "user:b")
    with pytest.raises(ConflictError, match="b has closed it"):
        tasks.answer(1, "phoned", "user:a")
    assert [note.answer for note in tasks.answer(1, "reopen", "user:b").notes] == [
        "no-answer",
        "phoned",
        "reopen",
    ]
    assert [entry.detail for entry in told.store.audit.page(action="task")][-1] == "take"


def test_a_course_without_times_cannot_be_ticked_off_and_goes_with_its_option(hospital):
    hospital.load(b.course(latest_start=b.MONDAY, machines=["L4"]))
    hospital.config = hospital.config.replace(
        clinic=b.clinic(downtime=[Downtime(machine="L4", start=b.at(0), end=b.at(1))])
    )
    hospital.run()
    hospital.run("repair")
    hospital.run("validate")
    (task,) = listed(hospital)
    with pytest.raises(ConflictError, match="once it is settled"):
        hospital.store.tasks.answer(task.number, "done", "user:a")
    hospital.run("accept", option=task.cause.options[0].id, reason="Agreed")
    assert [kind for kind, _ in said(hospital)] == ["tell"]


def test_a_doubt_a_pause_and_an_open_breakdown_stand_until_they_are_settled(told, command):
    def enter(**entry):
        told.run("enter", now=b.at(0, "12:00"), entry=entry)
        return {task.cause.kind for task in listed(told)} - {"change"}

    assert enter(kind="pause", patient="p-c1", since=b.at(0, "08:00")) == {"doubt", "paused"}
    assert enter(kind="given", appointments=["c1-1"]) == {"paused"}
    down(told, "L4", "11:00", "11:01", 0, now=b.at(0, "12:00"), end_unknown=True)
    assert enter(kind="resume", patient="p-c1") == {"down"}
    assert "unknown" in command("breakdowns")
    told.store.breakdowns.end("L4", b.at(0, "11:30"))
    assert enter(kind="plan", patient="p-c1") == set()


def test_an_approval_is_chased_until_it_is_recorded(hospital):
    hospital.config = hospital.config.replace(clinic=pathway_builders.clinic(needs_approval=True))
    hospital.load(b.course(target=b.MONDAY)).run()
    assert [task.title for task in listed(hospital)] == ["Chase the approval"]
    hospital.run("enter", entry={"kind": "approval", "order": "c1"})
    assert "approval" not in [task.cause.kind for task in listed(hospital)]


def test_the_soonest_call_comes_first_and_only_closed_tasks_are_purged(hospital):
    hospital.load(b.course("late", not_before=b.MONDAY + timedelta(2)), b.course("soon")).run()
    first, second = listed(hospital)
    assert (first.cause.patient.id, second.cause.patient.id) == ("p-soon", "p-late")
    hospital.store.tasks.answer(first.number, "phoned", "user:a")
    purge(hospital.config, hospital.store, now() + timedelta(100))
    assert (hospital.store.tasks.closed_since(b.at(0)), len(listed(hospital))) == ([], 1)


def test_a_call_that_was_closed_by_mistake_joins_the_later_one(told):
    down(told, "L1")
    told.store.tasks.answer(1, "phoned", "user:a")
    down(told, "L1", day=2)
    assert told.store.tasks.answer(1, "reopen", "user:a").number == 2
    ((_, lines),) = said(told)
    assert [line[:22] for line in lines] == ["Treatment on Tue 7 Jan", "Treatment on Wed 8 Jan"]


def test_a_call_warns_of_a_hold_and_nobody_phones_the_deceased(told):
    down(told, "L1")
    told.edit(told.all("ServiceRequest")[0], status="on-hold")
    told.run()
    assert "on hold, so ask" in next(task for task in listed(told) if task.is_call).cause.message
    told.edit(told.all("Patient")[0], deceasedBoolean=True)
    told.edit(told.all("ServiceRequest")[0], status="revoked")
    assert (told.run().calls, told.live(), listed(told)) == ((), [], [])
