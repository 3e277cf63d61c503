"""Approval, offers and undo."""

from datetime import timedelta

import pytest

from connector.errors import InputError, ServerError
from connector.runs import offers
from connector.runs.approval import approve, reject
from connector.runs.errors import ConflictError, NoOfferError
from connector.runs.store.database import now
from engine.model import Downtime, Hours
from tests import builders as b

EVENING = b.at(b.FRIDAY, "22:00")


@pytest.fixture
def waiting(hospital):
    report = hospital.use(approval="required").load(b.course()).run()
    assert (report.run.outcome, hospital.all()) == ("awaiting-approval", [])
    return report


def test_approval_writes_the_plan_once(hospital, waiting):
    report = approve(hospital.config, waiting.run.id, actor="admin")
    assert (report.run.id, report.run.outcome, report.changes) == (waiting.run.id, "written", waiting.changes)
    assert len(hospital.live()) == len(hospital.all("Provenance")[0]["target"]) == 3
    assert hospital.store.runs.get(report.run.id).decided_by == "admin"
    assert hospital.store.audit.page(action="approve")[0].actor == "admin"
    with pytest.raises(ConflictError, match="it is written"):
        approve(hospital.config, waiting.run.id)
    assert hospital.run("undo", undoes=report.run.id).run.written == 3


@pytest.mark.parametrize("change", ["time taken", "order revoked"])
def test_a_stale_plan_is_refused(hospital, waiting, change):
    if change == "time taken":
        hospital.block(waiting.changes[0].after.start, waiting.changes[0].after.resource)
    else:
        hospital.edit(hospital.all("ServiceRequest")[0], status="revoked")
    report = approve(hospital.config, waiting.run.id)
    assert (report.run.outcome, report.attention[0].kind, hospital.live("c1")) == ("stale", "write", [])


def test_a_plan_goes_on_waiting_while_the_server_is_away(hospital, waiting, proxy):
    proxy.on_request(1, 503)
    with pytest.raises(ServerError):
        approve(hospital.use(proxy.url).config, waiting.run.id)
    assert hospital.store.runs.get(waiting.run.id).outcome == "awaiting-approval"


def test_a_plan_can_be_rejected_and_gives_way_to_a_later_one(hospital, waiting):
    later = hospital.run()
    assert hospital.store.runs.get(waiting.run.id).outcome == "stale"
    report = reject(hospital.config, later.run.id, actor="admin", reason="too early")
    assert (report.run.outcome, report.run.notes) == ("rejected", ("Rejected by admin: too early",))
    with pytest.raises(ConflictError):
        approve(hospital.config, later.run.id)
    assert hospital.all() == []


def find(hospital, order="c1", **wishes):
    return offers.find(hospital.config, order, now=EVENING, **wishes).offers


def test_a_held_offer_is_kept_free_and_booked_once(hospital):
    hospital.load(b.course("c1", machines=("L4",)), b.course("c2", machines=("L4",)))
    offer = find(hospital)[0]
    offers.hold(hospital.config, offer.id, now=EVENING)
    assert {change.after.course for change in hospital.run().changes} == {"c2"}

    report = offers.book(hospital.config, offer.id, now=EVENING)
    assert hospital.places("c1") == [(change.after.start, "L4") for change in offer.changes]
    assert offers.book(hospital.config, offer.id, now=EVENING) == report
    assert len(offers.booked_appointments(hospital.store, report.run.id)) == 3
    assert (hospital.run("validate").violations, hospital.run().run.outcome) == ((), "unchanged")


def test_two_patients_cannot_hold_one_time(hospital):
    hospital.load(b.course("c1", machines=("L4",)), b.course("c2", machines=("L4",)))
    first, second = find(hospital, "c1")[0], find(hospital, "c2")[0]
    offers.hold(hospital.config, first.id, now=EVENING)
    for take in (offers.hold, offers.book):
        with pytest.raises(ConflictError, match="no longer stands"):
            take(hospital.config, second.id, now=EVENING)
    assert hospital.all() == []


def test_an_expired_hold_holds_nothing(hospital):
    offer = find(hospital.load(b.course()))[0]
    hospital.store.offers.hold(offer, now() - timedelta(seconds=1))
    with pytest.raises(ConflictError, match="expired"):
        offers.book(hospital.config, offer.id, now=EVENING)
    assert hospital.run().run.written == 3


def test_an_offer_for_an_order_that_was_booked_meanwhile_is_refused(hospital):
    offer = find(hospital.load(b.course()))[-1]
    hospital.run()
    before = hospital.all()
    with pytest.raises(ConflictError, match="have changed"):
        offers.book(hospital.config, offer.id, now=EVENING)
    assert hospital.all() == before


def test_offers_follow_the_patients_wishes(hospital):
    hospital.load(b.course(label="1234"))
    found = find(hospital, "1234", available=[Hours(start="15:00", end="17:00")], not_before=b.at(7).date())
    assert min(change.after.start for offer in found for change in offer.changes) >= b.at(7, "15:00")
    with pytest.raises(NoOfferError, match="no open order"):
        find(hospital, "5678")


def test_undo_takes_back_each_course_that_nobody_has_touched(hospital):
    night = hospital.load(b.course("c1"), b.course("c2")).run()
    hospital.edit(hospital.live("c2")[1], comment="Needs an interpreter")
    kept = hospital.live("c2")
    assert (
        len(hospital.run("undo", undoes=night.run.id, dry_run=True).changes) == len(hospital.live("c1")) == 3
    )

    report = hospital.run("undo", undoes=night.run.id)
    assert (hospital.live(), len(hospital.all())) == (kept, 6)
    assert [item.course for item in report.attention if item.kind == "write"] == ["c2"]
    assert hospital.run("undo", undoes=night.run.id).run.outcome == "unchanged"
    assert hospital.run().run.written == len(hospital.live("c1")) == 3


@pytest.fixture
def repaired(hospital):
    course = b.course()
    hospital.load(course, appointments=b.fractions(course, [0, 1, 2]))
    before = hospital.places()
    report = hospital.run("repair", breakdown=Downtime(machine="L1", start=b.at(0), end=b.at(1)))
    assert hospital.places() != before
    return report.run.id, before


def test_undo_of_a_repair_restores_the_times_and_withdraws_the_breakdown(hospital, repaired):
    report = hospital.run("undo", undoes=repaired[0])
    assert (hospital.places(), [call.patient for call in report.calls]) == (repaired[1], ["p-c1"])
    assert hospital.run().run.outcome == "unchanged"


def test_undo_never_double_books(hospital, repaired):
    hospital.block(*repaired[1][0])
    standing = hospital.all()
    report = hospital.run("undo", undoes=repaired[0])
    assert (hospital.all(), report.attention[0].rule) == (standing, "machine-overlap")


def test_undo_leaves_the_past_and_a_primary_whose_boost_came_later(hospital):
    night = hospital.load(b.course("c1")).run()
    assert "the past" in hospital.run("undo", undoes=night.run.id, today=b.MONDAY).attention[0].message
    hospital.load(b.course("c1"), b.course("boost", follows="c1", patient="p-c1")).run()
    assert hospital.run("undo", undoes=night.run.id).attention[0].rule == "boost-order"
    assert len(hospital.live()) == 6


def test_a_run_that_wrote_nothing_cannot_be_undone(hospital):
    dry = hospital.load(b.course()).run(dry_run=True)
    with pytest.raises(InputError, match="wrote nothing"):
        hospital.run("undo", undoes=dry.run.id)
