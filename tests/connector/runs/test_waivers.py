"""Options, accepting one, and the life of its waiver."""

import csv
import io
from datetime import timedelta

import pytest
from fhir.resources.R4B.provenance import Provenance

from connector.errors import InputError
from connector.report import csv as report_csv
from connector.report import html, terminal
from connector.runs import decisions, kinds, offers, steps
from connector.runs.approval import approve
from connector.runs.errors import ConflictError
from connector.runs.reporting.retention import purge
from connector.runs.stages import write
from connector.runs.stages.read import read_clinic
from connector.runs.store.database import now
from engine import planner
from engine.model import Downtime, Option, Schedule, Unbooked, Waiver
from tests import builders as b

REASON = "The doctor agrees <b>today</b>"
SATURDAY = b.MONDAY + timedelta(5)


def option(snapshot, text, days, *waivers, clock="09:00"):
    course = snapshot.course["c1"]
    named = zip(b.fractions(course, days, clock), snapshot.new_ids(course), strict=False)
    return Option(bends=(text,), appointments=[a.replace(id=name) for a, name in named], waivers=waivers)


@pytest.fixture
def stuck(hospital, monkeypatch):
    """A planner that hands c1 to a person, with two sound options and one that lacks its waiver."""
    real = planner.plan

    def plan(snapshot, effort):
        if snapshot.fractions_of("c1"):
            return real(snapshot, effort)
        saturday = Waiver(rule="opening-hours", course="c1", machine="L1", first=SATURDAY, last=SATURDAY)
        gap = Waiver(rule="longest-gap", course="c1", first=b.at(1).date(), last=b.at(7).date())
        options = (
            option(snapshot, "at night", (0, 1, 2), clock="03:00"),
            option(snapshot, "3 days without treatment, 2 allowed", (0, 1, 7), gap),
            option(snapshot, "Saturday on L1", (3, 4, 5), saturday, saturday.replace(rule="holiday")),
        )
        return Schedule(unbooked=[Unbooked(course="c1", rule="capacity", message="Choose.", options=options)])

    monkeypatch.setattr(planner, "plan", plan)
    return hospital.load(b.course())


@pytest.fixture
def warned(hospital):
    """A clerk has booked c1 with a gap that is too long."""
    course = b.course()
    return hospital.load(course, appointments=b.fractions(course, (0, 1, 7), fixed=True))


def accept(hospital, choice, **more):
    return decisions.accept(hospital.config, choice.id, REASON, actor="doctor", store=hospital.store, **more)


def first_option(hospital):
    return hospital.run().attention[0].options[0]


def test_only_options_that_pass_the_validator_are_shown_and_in_every_form(stuck):
    report = stuck.run()
    choices = report.attention[0].options
    assert [c.text for c in choices] == ["3 days without treatment, 2 allowed", "Saturday on L1"]
    assert "breaks the rule opening-hours" in report.run.notes[0]
    for text in (html.render(report), terminal.summary(report), report_csv.render(report, "options")):
        assert all(choice.id in text and choice.text in text for choice in choices)
    assert [item.options for item in decisions.options(stuck.config)] == [choices]


@pytest.mark.parametrize(("rank", "server"), [(0, "folder"), (1, "sekmet")])
def test_an_accepted_option_is_written_recorded_and_left_alone(stuck, rank, server, request):
    if server == "sekmet":
        stuck.use(request.getfixturevalue("sekmet").url).load(b.course())
    choices = stuck.run().attention[0].options
    assert accept(stuck, choices[rank], dry_run=True).run.outcome == "dry-run"
    assert (stuck.all(), decisions.waivers(stuck.config)) == ([], [])

    report = accept(stuck, choices[rank])
    assert (report.run.outcome, report.verdict, len(stuck.live())) == ("written", "ok", 3)
    [stored] = decisions.waivers(stuck.config)
    assert (stored.id, stored.actor, stored.reason) == (report.run.id, "doctor", REASON)
    [entry] = stuck.store.audit.page(action="accept")
    assert (entry.actor, entry.target) == ("doctor", stored.id)
    assert REASON not in entry.detail + terminal.summary(report) + report.model_dump_json()
    signed = Provenance.model_validate(stuck.all("Provenance")[0])
    assert (signed.entity[1].what.identifier.value, signed.reason[0].text) == (stored.id, REASON)
    assert (signed.agent[1].who.display, len(signed.target)) == ("doctor", 3)

    night = stuck.run()
    assert (night.run.outcome, night.verdict, night.waivers) == ("unchanged", "ok", stored.waivers)
    assert stored.id in html.render(night) and stored.id in report_csv.render(night, "waivers")
    assert decisions.options(stuck.config) == []
    with pytest.raises(ConflictError, match="already accepted"):
        accept(stuck, choices[rank])
    assert accept(stuck, choices[1 - rank]).run.outcome == "stale"


@pytest.mark.parametrize("change", ["time taken", "order revoked", "time past"])
def test_a_stale_option_stores_nothing(stuck, change):
    choice, when = first_option(stuck), {}
    if change == "time taken":
        stuck.block(choice.changes[0].after.start, "L1")
    elif change == "order revoked":
        stuck.edit(stuck.all("ServiceRequest")[0], status="revoked")
    else:
        when = {"today": b.MONDAY}
    report = accept(stuck, choice, **when)
    assert (report.run.outcome, stuck.live("c1"), stuck.store.decisions.all()) == ("stale", [], [])
    assert report.waivers == ()


def test_the_planners_own_option_mends_a_course_for_good(hospital):
    hospital.load(b.course(fractions=8, machines=["L4"], max_extra_days=2)).run()
    down = Downtime(machine="L4", start=b.at(2), end=b.at(8))
    repair = hospital.run("repair", breakdown=down, now=b.at(1, "20:00"))
    [item] = decisions.options(hospital.config)
    assert (item.kind, item in repair.attention) == ("interrupted", True)
    report = accept(hospital, item.options[0])
    assert (report.run.outcome, report.attention, len(report.calls)) == ("written", (), 1)
    assert (len(hospital.live()), report.courses[0].prolongation > 0) == (8, True)
    for day in (1, 4, 8):
        night = hospital.run(now=b.at(day, "22:00"))
        assert (night.run.outcome, night.verdict) == ("unchanged", "ok")


def test_an_option_outlives_the_approval_of_its_night(stuck, monkeypatch):
    stuck.use(approval="required").load(other := b.course("c2"))
    handing_over = planner.plan

    def plan(snapshot, effort):
        named = zip(b.fractions(other, (0, 1, 2), "11:00"), snapshot.new_ids(other), strict=False)
        return handing_over(snapshot, effort).replace(appointments=[a.replace(id=n) for a, n in named])

    monkeypatch.setattr(planner, "plan", plan)
    waiting = stuck.run()
    choices = approve(stuck.config, waiting.run.id).attention[0].options
    assert choices == waiting.attention[0].options
    assert accept(stuck, choices[0]).run.outcome == "written"


def test_undo_takes_the_waiver_back_unless_the_course_stays(stuck):
    run_id = accept(stuck, first_option(stuck)).run.id
    undone = stuck.run("undo", undoes=run_id)
    assert (stuck.live(), decisions.waivers(stuck.config), undone.waivers) == ([], [], ())

    run_id = accept(stuck, first_option(stuck)).run.id
    stuck.edit(stuck.live()[0], comment="Wheelchair")
    assert "stays with its course" in stuck.run("undo", undoes=run_id).run.notes[-1]
    assert [waiver.id for waiver in decisions.waivers(stuck.config)] == [run_id]


def test_a_waiver_does_not_outlive_a_write_that_the_server_refused(stuck, monkeypatch):
    def refuse(server, journal, writer, run_id, batches, tell):
        failed = [write.Sent(batch, "Not written.") for batch in batches]
        yield from failed
        return failed

    choice = first_option(stuck)
    with monkeypatch.context() as patch:
        patch.setattr(steps, "write_batches", refuse)
        assert accept(stuck, choice).run.outcome == "incomplete"
    assert decisions.waivers(stuck.config) == []
    assert accept(stuck, choice).run.outcome == "written"


@pytest.mark.parametrize("landed", [False, True])
def test_recovery_keeps_a_waiver_only_with_its_changes(stuck, monkeypatch, landed):
    choice, send = first_option(stuck), write.send

    def crash(server, unit):
        if landed:
            send(server, unit)
        raise OSError("the power failed")

    with monkeypatch.context() as patch:
        patch.setattr(write, "send", crash)
        assert accept(stuck, choice).verdict == "failed"
    stuck.run()
    assert (len(stuck.live()), len(decisions.waivers(stuck.config))) == ((3, 1) if landed else (0, 0))
    assert [len(signed["entity"]) for signed in stuck.all("Provenance")] == [2] * landed


def test_an_accepted_warning_is_quiet_until_it_is_withdrawn(warned):
    [item] = [item for item in warned.run("validate").attention if item.options]
    before, report = warned.all(), accept(warned, item.options[0])
    assert (item.rule, report.verdict, warned.all()) == ("longest-gap", "ok", before)
    assert warned.all("Provenance")[0]["entity"][1]["what"]["identifier"]["value"] == report.run.id
    assert warned.run().verdict == warned.run("validate").verdict == "ok"

    assert decisions.withdraw(warned.config, report.run.id, actor="head").withdrawn
    assert warned.store.audit.page(action="withdraw-waiver")[0].actor == "head"
    assert warned.run("validate").attention[0].rule == "longest-gap"
    with pytest.raises(ConflictError, match="already withdrawn"):
        decisions.withdraw(warned.config, report.run.id)


def test_a_warning_that_has_grown_is_not_accepted_unseen(warned):
    choice = warned.run("validate").attention[0].options[0]
    warned.edit(warned.live()[2], start=b.at(8, "09:00").isoformat(), end=b.at(8, "09:12").isoformat())
    assert accept(warned, choice).run.outcome == "stale"


def test_offers_see_the_waivers(warned, monkeypatch):
    accept(warned, warned.run("validate").attention[0].options[0])
    seen = []
    monkeypatch.setattr(offers, "read_clinic", lambda *a, **k: seen.append(read_clinic(*a, **k)) or seen[-1])
    offers.find(warned.load(b.course("c2")).config, "c2", count=1, now=b.at(b.FRIDAY, "22:00"))
    assert [waiver.rule for waiver in seen[0].snapshot.waivers] == ["longest-gap"]


def test_a_waiver_loses_its_reason_in_time_and_goes_only_after_its_course(warned):
    accept(warned, warned.run("validate").attention[0].options[0])
    later = now() + timedelta(days=warned.config.store.retention_days + 1)
    purge(warned.config, warned.store, later)
    assert [waiver.reason for waiver in decisions.waivers(warned.config)] == [""]
    assert warned.run().verdict == "ok"

    warned.edit(warned.all("ServiceRequest")[0], status="completed")
    warned.run(today=b.MONDAY + timedelta(200))
    assert (decisions.waivers(warned.config), len(decisions.waivers(warned.config, past=True))) == ([], 1)
    purge(warned.config, warned.store, later)
    assert warned.store.decisions.all() == []


def test_an_accepted_late_start_stops_asking(hospital):
    hospital.load(b.course(priority="A", not_before=b.at(7).date(), target=b.at(7).date()))
    hospital.load(
        downtime=[{"machine": m, "start": b.at(7), "end": b.at(8)} for m in ("L1", "L2", "L3", "L4")]
    )
    [item] = hospital.run().attention
    assert (item.kind, accept(hospital, item.options[0]).verdict) == ("late", "ok")
    night = hospital.run()
    assert (night.verdict, len(night.late)) == ("ok", 1)


def test_bad_requests_are_refused_before_any_run(stuck):
    choice = first_option(stuck)
    for handle, reason, message in [
        (choice.id, " ", "give the reason"),
        (choice.id + "0", REASON, "no option"),
        ("nothing", REASON, "no option"),
        ("x" * 99, REASON, "at most 64"),
    ]:
        with pytest.raises(InputError, match=message):
            decisions.accept(stuck.config, handle, reason)
    assert stuck.store.runs.count() == 1


def test_the_commands(warned, command):
    command("validate", "--today", "2025-01-03", code=3)
    [item] = command("options", "--json")
    assert (handle := item["options"][0]["id"]) in command("options")
    assert "The option is accepted" in command("accept", handle, "--reason", REASON)
    assert "no option to decide" in command("options")
    assert REASON in command("waivers")
    assert "1 waiver in force" in command("nightly", "--today", "2025-01-03")
    rows = list(csv.DictReader(io.StringIO(command("runs", "export", "last", "--table", "courses"))))
    assert rows[0]["prolongation"] == "5"
    assert "is withdrawn" in command("undo", "last")
    assert "withdrawn" in command("waivers", "--past")
    assert "no waiver" in command("waivers", "--withdraw", "other", code=2)


def test_an_option_of_a_repair_is_accepted_at_that_repairs_hour(hospital, command):
    course = b.course(fractions=5, machines=("L4",))
    hospital.load(course, appointments=b.fractions(course, range(5), resource="L4"))
    report = hospital.run(
        "repair", breakdown=Downtime(machine="L4", start=b.at(1, "08:00"), end=b.at(7)), today=b.at(1).date()
    )
    handle = report.attention[0].options[0].id
    accepted = command("accept", handle, "--reason", "Agreed", "--today", "2025-01-07", "--json", code=3)
    assert (accepted["run"]["outcome"], len(hospital.live())) == ("written", 5)
    record = hospital.store.runs.get(accepted["run"]["id"])
    assert b.calendar().local(kinds.clock_of(hospital.config, hospital.store, record)).hour == 8
