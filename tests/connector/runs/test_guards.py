"""Each of these fails if one check is taken out, since no other check stands behind it."""

import psycopg
import pytest

from connector.runs import offers
from connector.runs.approval import approve
from connector.runs.errors import ConflictError
from connector.runs.settings import StoreSettings
from connector.runs.store import RunStore
from tests import builders as b

EVENING = b.at(b.FRIDAY, "22:00")


def make_urgent(hospital):
    """The planned times still keep every rule, so the validator has nothing against them."""
    hospital.load(b.course(priority="A"))


def test_a_plan_is_not_approved_once_its_order_has_changed(hospital):
    waiting = hospital.use(approval="required").load(b.course()).run()
    make_urgent(hospital)
    report = approve(hospital.config, waiting.run.id)
    assert (report.run.outcome, hospital.all()) == ("stale", [])
    assert [item.message for item in report.attention] == ["The order has changed since the plan was made."]


@pytest.mark.parametrize("take", [offers.hold, offers.book])
def test_an_offer_is_not_taken_once_its_order_has_changed(hospital, take):
    offer = offers.find(hospital.load(b.course()).config, "c1", now=EVENING).offers[0]
    make_urgent(hospital)
    with pytest.raises(ConflictError, match="The order has changed"):
        take(hospital.config, offer.id, now=EVENING)
    assert hospital.all() == [] and not hospital.store.offers.held()


def test_a_writer_that_loses_its_lock_writes_no_further_course(hospital, postgres):
    def end_the_locks(step):
        if step == "Writing 2 of 2":
            with psycopg.connect(postgres, autocommit=True) as connection:
                connection.execute(
                    "SELECT pg_terminate_backend(pid, 5000) FROM pg_locks WHERE locktype = 'advisory' AND "
                    "database = (SELECT oid FROM pg_database WHERE datname = current_database())"
                )

    settings = StoreSettings(url=postgres, reports=hospital.config.store.reports)
    with RunStore(settings) as hospital.store:
        report = hospital.load(b.course("c1"), b.course("c2")).run(progress=end_the_locks)
    assert (report.run.outcome, len(hospital.all())) == ("incomplete", 3)
    assert "lost its lock" in report.run.error
