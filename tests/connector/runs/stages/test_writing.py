"""What a run does when a write is refused, lost or overtaken."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from connector.errors import ServerError
from connector.fhir.transport.connect import connect
from connector.fhir.transport.server import Reply
from connector.fhir.transport.writes import WriteUnit
from connector.runs.stages.batch import batches
from engine import planner
from engine.model import Downtime, Schedule
from tests import builders as b


class Killed(BaseException):
    pass


def meddling(hospital, meddle):
    """A server without transactions. `meddle(write)` sees each write first, and may answer in its place."""
    server = connect(hospital.config.fhir.replace(write_mode="single"))
    write = server.write
    server.write = lambda writes: meddle(writes[0]) or write(writes)
    return server


def at_write(number, error):
    seen = []

    def meddle(write):
        seen.append(write)
        if len(seen) >= number:
            raise error

    return meddle


def refusing(ending, course):
    def meddle(write):
        if write.id.endswith(ending) and write.after["basedOn"][0]["reference"].endswith(f"/{course}"):
            return [Reply("refused", message="HTTP 422")]
        return None

    return meddle


@given(st.lists(st.sets(st.integers(0, 7), max_size=2), min_size=8, max_size=8))
def test_every_batch_comes_after_those_that_it_depends_on(needs):
    units = [
        WriteUnit(course=str(n), writes=(), depends_on=tuple(map(str, on))) for n, on in enumerate(needs)
    ]
    ordered, sent = batches(units, ()), set()
    for batch in ordered:
        assert batch.depends_on <= sent
        assert len(batch.units) == 1 or all(batch.courses & set(unit.depends_on) for unit in batch.units)
        sent |= batch.courses
    assert sorted(unit.course for batch in ordered for unit in batch.units) == list("01234567")


def test_a_refused_primary_is_taken_back_and_holds_back_only_its_boost(hospital):
    hospital.load(
        b.course("primary"), b.course("boost", follows="primary", patient="p-primary"), b.course("other")
    )
    report = hospital.run(server=meddling(hospital, refusing("-3", "primary")))
    assert [len(hospital.live(course)) for course in ("primary", "boost", "other")] == [0, 0, 3]
    assert (report.run.outcome, len(report.changes)) == ("incomplete", 3)
    assert {item.course for item in report.attention if item.kind == "write"} == {"primary", "boost"}
    assert hospital.run().verdict == "ok"
    assert len(hospital.live()) == 9


def test_two_courses_that_swap_times_stand_or_fall_together(hospital, monkeypatch):
    one, two = b.course("c1"), b.course("c2")
    times = b.fractions(one, [0, 1, 2], "09:00") + b.fractions(two, [0, 1, 2], "10:00")
    swap = b.fractions(one, [0, 1, 2], "10:00") + b.fractions(two, [0, 1, 2], "09:00")
    monkeypatch.setattr(planner, "plan", lambda *_: Schedule(appointments=swap))
    before = hospital.load(one, two, appointments=times).places("c1"), hospital.places("c2")
    for refused in ("c1", "c2"):
        report = hospital.run(server=meddling(hospital, refusing("-2", refused)))
        assert (hospital.places("c1"), hospital.places("c2")) == before
        assert (report.run.outcome, report.calls) == ("incomplete", ())


def test_a_half_written_course_is_taken_back_and_booked_anew(hospital):
    report = hospital.load(b.course()).run(server=meddling(hospital, at_write(3, ServerError("lost"))))
    assert (report.verdict, len(hospital.live())) == ("failed", 2)
    assert "may be half written" in hospital.run(dry_run=True).run.notes[0]
    after = hospital.run()
    assert after.run.notes[0].startswith(f"Run {report.run.id} was interrupted while writing.")
    assert after.run.notes[0].endswith("1 order half written and now taken back.")
    assert (after.verdict, len(hospital.live())) == ("ok", 3)
    assert hospital.run().run.notes == ()


def test_a_reversal_that_the_server_refuses_stops_no_later_run(hospital):
    hospital.load(b.course()).run(server=meddling(hospital, at_write(3, ServerError("lost"))))
    never_cancels = meddling(
        hospital, lambda write: write.after.get("status") == "cancelled" and [Reply("refused")]
    )
    report = hospital.run(server=never_cancels)
    assert "refuses to take it back" in report.run.notes[0]
    assert (report.run.outcome, len(hospital.live()), len(hospital.all())) == ("written", 3, 3)


def test_recovery_leaves_fractions_that_have_been_given(hospital):
    hospital.load(b.course()).run(server=meddling(hospital, at_write(3, ServerError("lost"))))
    given_ones = hospital.live()
    hospital.run(today=b.at(1).date())
    assert hospital.live()[:2] == given_ones
    assert len(hospital.live()) == 3


def test_the_next_report_says_whom_a_killed_run_has_moved(hospital):
    one = b.course("c1", fractions=1)
    hospital.load(one, appointments=b.fractions(one, [0]))
    down = Downtime(machine="L1", start=b.at(0), end=b.at(1))
    with pytest.raises(Killed):
        hospital.run("repair", breakdown=down, server=meddling(hospital, at_write(2, Killed())))
    report = hospital.run()
    assert [call.patient for call in report.calls] == ["p-c1"]
    assert [record.outcome for record in hospital.store.runs.having()] == ["failed", "unchanged"]
    assert len(hospital.all("Provenance")) == 1


@pytest.mark.parametrize(("step", "said"), [("Validating", "planned"), ("Writing", "wrote")])
def test_a_time_that_a_clerk_takes_meanwhile_is_given_up_in_the_same_run(hospital, step, said):
    first = hospital.load(b.course()).run(dry_run=True).changes[0].after

    def clerk(now_at):
        if now_at == step:
            hospital.block(first.start, first.resource)

    report = hospital.run(progress=clerk)
    assert report.run.notes == (f"Somebody changed the schedule while this run {said}, so it planned again.",)
    assert (report.verdict, {change.action for change in report.changes}) == ("ok", {"create"})
    assert hospital.run("validate").violations == ()


@pytest.mark.parametrize("drop", ["drop-before", "drop-after"])
def test_a_real_connection_that_is_lost_doubles_nothing(hospital, sekmet, proxy, drop):
    hospital.use(sekmet.url).load(b.course("c1"), b.course("c2"))
    proxy.on_write(1, drop)
    report = hospital.use(proxy.url).run()
    assert report.run.outcome == {"drop-before": "incomplete", "drop-after": "written"}[drop]
    assert hospital.run().verdict == "ok"
    assert [len(hospital.live(course)) for course in ("c1", "c2")] == [3, 3]
    assert len(hospital.all()) == 6
