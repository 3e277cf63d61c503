"""The pathway through FHIR, the run store, the commands and the reports."""

from datetime import timedelta

import pytest

from connector.fhir.mapping.vocabulary import PHASE, SNOMED
from connector.fhir.transport.connect import connect
from connector.fhir.write.upload import store
from connector.report import html
from tests import builders as b
from tests.pathway_builders import clinic, infusion

C1 = b.course()
FROM_CT = {"pre_treatment_from": "ct", "pre_treatment_days": 3}


@pytest.fixture(params=["folder", "sekmet"])
def anywhere(request, hospital):
    return hospital if request.param == "folder" else hospital.use(request.getfixturevalue("sekmet").url)


def set_up(hospital, place, **fhir):
    hospital.config = hospital.config.replace(clinic=place, fhir=hospital.config.fhir.replace(**fhir))
    return hospital


def put(hospital, *resources):
    with connect(hospital.config.fhir) as server:
        assert not store(server, list(resources)).refused


def of_kind(hospital, kind):
    return [
        a for a in hospital.live() if a.get("serviceType", [{}])[0].get("coding", [{}])[0].get("code") == kind
    ]


def actors(raw):
    return {one["actor"]["reference"] for one in raw["participant"]}


def theirs(name, day, *references, clock="10:00", **fields):
    """An appointment that another system has made."""
    times = {
        "start": b.at(day, clock).isoformat(),
        "end": (b.at(day, clock) + timedelta(minutes=30)).isoformat(),
    }
    people = [{"actor": {"reference": reference}, "status": "accepted"} for reference in references]
    return {
        "resourceType": "Appointment",
        "id": name,
        "status": "booked",
        "participant": people,
        **times,
        **fields,
    }


def test_steps_needs_and_infusions_are_written_and_read_back(anywhere):
    order = b.course(fractions=5, needs=("kit",), chemotherapy="cisplatin", oncologist="D2")
    place = clinic("mask", "ct", "review", "follow-up", **FROM_CT)
    report = set_up(anywhere, place).load(order, appointments=[infusion(order, 7)]).run()
    assert (report.verdict, report.run.written) == ("ok", 9)
    assert "Planning CT" in html.render(report)
    first, (review,) = of_kind(anywhere, "fraction")[0], of_kind(anywhere, "review")
    assert (first["start"][:13], "Device/kit1" in actors(first)) == ("2025-01-13T12", True)
    assert actors(review) == {"Patient/p-c1", "Practitioner/D2"}
    again = anywhere.run(today=b.MONDAY + timedelta(1))
    assert {change.action for change in again.changes} <= {"confirm"} and again.verdict == "ok"


def test_a_missed_ct_is_booked_again_and_the_patient_is_phoned(hospital):
    set_up(hospital, clinic("ct", **FROM_CT)).load(C1).run()
    hospital.edit(of_kind(hospital, "ct")[0], status="noshow")
    (call,) = hospital.run(today=b.MONDAY).calls
    assert sorted({change.after.kind for change in call.changes}) == ["ct", "fraction"]
    assert of_kind(hospital, "ct")[0]["start"].startswith("2025-01-07")


@pytest.mark.parametrize(
    "fields",
    [
        {"references": ["Device/CT"]},
        {"references": ["Device/CT"], "basedOn": [{"reference": "ServiceRequest/c1"}]},
        {"references": ["Device/CT"], "serviceType": [{"text": "Simulation"}], "types": ("Simulation",)},
    ],
)
def test_a_ct_that_another_system_booked_counts(hospital, fields):
    fields = dict(fields)
    set_up(hospital, clinic("ct", step={"ct": {"types": fields.pop("types", ())}}, **FROM_CT)).load(C1)
    put(hospital, theirs("scan", 2, "Patient/p-c1", *fields.pop("references"), **fields))
    report = hospital.run()
    assert (report.verdict, {change.after.kind for change in report.changes}) == ("ok", {"fraction"})
    assert of_kind(hospital, "fraction")[0]["start"].startswith("2025-01-13")


def test_a_repeated_ct_that_names_no_order_moves_the_start(hospital):
    set_up(hospital, clinic("ct", **FROM_CT)).load(C1).run()
    put(hospital, theirs("again", 2, "Patient/p-c1", "Device/CT"))
    hospital.run(today=b.MONDAY)
    assert of_kind(hospital, "fraction")[0]["start"].startswith("2025-01-13")


def test_an_offer_counts_and_ends_with_its_fractions_alone(hospital, command):
    set_up(hospital, clinic("ct", "review", "follow-up", **FROM_CT)).load(C1)
    best = command("suggest", "c1", "--today", str(b.FRIDAY)).splitlines()[0]
    assert ("then 2 more" in best, best.endswith("until Mon 2025-01-13")) == (True, True)


def test_a_ct_that_may_be_either_orders_goes_to_a_person(hospital):
    set_up(hospital, clinic("ct")).load(C1, b.course("c2", patient=C1.patient))
    put(hospital, theirs("scan", 2, "Patient/p-c1", "Device/CT"))
    report = hospital.run()
    assert (report.changes, ["set basedOn" in item.message for item in report.attention]) == (
        (),
        [True, True],
    )


def test_a_step_that_the_config_no_longer_has_is_no_fraction(hospital):
    set_up(hospital, clinic("ct")).load(C1).run()
    report = set_up(hospital, b.clinic()).run()
    assert (report.changes, sum(a.kind == "fraction" for a in report.appointments)) == ((), 3)


def test_a_persons_other_appointments_keep_them_busy(hospital):
    set_up(hospital, clinic(needs=("anaesthesia",))).load(b.course(fractions=1))
    put(hospital, theirs("theatre", 0, "Practitioner/A1", clock="08:00", end=b.at(0, "12:00").isoformat()))
    hospital.run()
    assert of_kind(hospital, "fraction")[0]["start"].startswith("2025-01-09")


def test_a_revoked_order_loses_the_ct_that_it_had_while_it_awaited_approval(hospital):
    set_up(hospital, clinic("ct", needs_approval=True)).load(C1).run()
    assert len(hospital.live()) == 1
    hospital.edit(hospital.all("ServiceRequest")[0], status="revoked")
    assert (len(hospital.run().calls), hospital.live()) == (1, [])


def test_a_missed_follow_up_is_booked_again_weeks_after_the_last_fraction(hospital):
    set_up(hospital, clinic("follow-up")).load(C1).run()
    hospital.edit(of_kind(hospital, "follow-up")[0], status="noshow")
    hospital.run(today=b.MONDAY + timedelta(16))
    assert of_kind(hospital, "follow-up")[0]["start"].startswith("2025-01-23")
    assert hospital.run(today=b.MONDAY + timedelta(18)).courses == ()


def task(name, status, day, code="Plan approval"):
    about = {"focus": {"reference": "ServiceRequest/c1"}, "code": {"text": code}, "intent": "order"}
    return {
        "resourceType": "Task",
        "id": name,
        "status": status,
        "lastModified": b.at(day).isoformat(),
        **about,
    }


def test_a_completed_task_of_the_right_type_approves_a_plan(anywhere):
    set_up(anywhere, clinic(needs_approval=True), approval="task", approval_types=("Plan approval",)).load(C1)
    put(anywhere, task("outline", "completed", -3, "Outlining"), task("open", "requested", -3))
    assert anywhere.run().changes == ()
    put(anywhere, task("done", "completed", 1))
    assert anywhere.run(today=b.MONDAY).changes == ()
    assert len(anywhere.run(today=b.MONDAY + timedelta(1)).changes) == 3
    put(anywhere, task("replan", "in-progress", 2))
    (item,) = anywhere.run(now=b.at(2, "07:00")).attention
    assert (item.kind, item.message[:23]) == ("approval", "It starts on 2025-01-08")


def test_an_active_planned_phase_approves_a_plan(hospital):
    set_up(hospital, clinic(needs_approval=True), approval="planned-phase").load(C1)
    phase = {
        "resourceType": "ServiceRequest",
        "id": "planned",
        "status": "draft",
        "intent": "filler-order",
        "code": {"coding": [{"system": SNOMED, "code": PHASE}]},
        "subject": {"reference": "Patient/p-c1"},
        "basedOn": [{"reference": "ServiceRequest/c1"}],
        "authoredOn": "2025-01-03",
    }
    put(hospital, phase)
    assert hospital.run().changes == ()
    hospital.edit(hospital.all("ServiceRequest")[1], status="active")
    assert len(hospital.run().changes) == 3


def test_a_start_that_nears_without_approval_goes_before_a_person_in_time(hospital):
    orders = b.course("urgent", priority="A"), b.course("waits")
    set_up(hospital, clinic(needs_approval=True, pre_treatment_days=5, target_days=3)).load(*orders)

    def chased(day):
        return {item.course for item in hospital.run(today=b.MONDAY + timedelta(day)).attention}

    assert [chased(day) for day in (1, 2, 3, 4)] == [set(), {"urgent"}, {"urgent"}, {"urgent", "waits"}]


def test_an_entered_approval_books_that_order_at_once_and_can_be_undone(hospital, command):
    set_up(hospital, clinic(needs_approval=True)).load(b.course(label="4711"), b.course("c2", priority="A"))
    words = ("plan-approval", "4711", "--today", str(b.FRIDAY))
    assert len(command(*words, "--dry-run", "--json")["changes"]) == 3
    assert (hospital.live(), hospital.store.entries.all()) == ([], [])
    entered = command(*words, "--json")
    assert (len(hospital.live("c1")), hospital.live("c2")) == (3, [])
    assert [entry.detail for entry in hospital.store.audit.page(action="enter")] == ["approval"]
    hospital.run("undo", undoes=entered["run"]["id"])
    hospital.run()
    assert (hospital.live("c1"), len(hospital.live("c2"))) == ([], 3)


def test_a_wrong_approval_is_refused_and_a_withdrawn_one_is_chased(hospital, command):
    set_up(hospital, clinic(needs_approval=True)).load(b.course(approved_on=b.FRIDAY)).run()
    today = ("--today", str(b.FRIDAY))
    assert "no open order 'nobody'" in command("plan-approval", "nobody", *today, code=2)
    assert "still to come" in command("plan-approval", "c1", "--on", str(b.MONDAY), *today, code=2)
    assert "its plan is not approved" in command("plan-approval", "c1", "--withdraw", *today, code=3)
    assert len(hospital.live()) == 3
