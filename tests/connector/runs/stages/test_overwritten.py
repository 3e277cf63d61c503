"""A server that ignores If-Match, and a clerk who edits an appointment in the moment before our write."""

import pytest

from connector.fhir.transport.connect import connect
from engine.model import Downtime
from tests import builders as b
from tests.support.proxy import After, Quirks


class Killed(BaseException):
    pass


@pytest.fixture
def first(hospital, sekmet, proxy):
    """The first fraction of a booked course."""
    course = b.course()
    hospital.use(sekmet.url).load(course, appointments=b.fractions(course, [0, 1, 2])).use(proxy.url)
    return hospital.live()[0]


def repair(hospital, **more):
    return hospital.run("repair", breakdown=Downtime(machine="L1", start=b.at(0), end=b.at(1)), **more)


def commenting(sekmet, appointment, comment="By phone"):
    return lambda: sekmet.put(sekmet.get(f"Appointment/{appointment['id']}") | {"comment": comment})


def lost(report):
    return [item.message for item in report.attention if "enter it again" in item.message]


@pytest.mark.parametrize(
    "quirks", [{}, {"terse": True}, {"interactions": ()}, {"opaque_versions": True}], ids=str
)
def test_the_edit_is_put_back_and_the_repair_made_on_top_of_it(hospital, sekmet, proxy, first, quirks):
    proxy.quirks = Quirks(ignores_if_match=True, **quirks)
    proxy.on_write(1, commenting(sekmet, first))
    report = repair(hospital)
    assert (report.run.outcome, lost(report), len(hospital.live())) == ("written", [], 3)
    assert sekmet.get(f"Appointment/{first['id']}")["comment"] == "By phone"
    assert hospital.run("validate").violations == ()


def test_without_a_history_a_person_is_told_which_appointment(hospital, sekmet, proxy, first):
    proxy.quirks = Quirks(ignores_if_match=True, no_history=True)
    proxy.on_write(1, commenting(sekmet, first))
    (message,) = lost(repair(hospital))
    assert f"Appointment/{first['id']}" in message


def test_an_edit_on_top_of_ours_is_not_given_up_for_the_one_before(hospital, sekmet, proxy, first):
    proxy.quirks.ignores_if_match = True
    proxy.on_write(1, commenting(sekmet, first))
    proxy.on_write(1, After(commenting(sekmet, first, "Later")))
    assert len(lost(repair(hospital))) == 1
    assert sekmet.get(f"Appointment/{first['id']}")["comment"] == "Later"


@pytest.mark.parametrize("quirks", [{}, {"no_history": True}, {"opaque_versions": True, "no_history": True}])
def test_an_edit_after_our_write_is_no_loss(hospital, sekmet, proxy, first, quirks):
    proxy.quirks = Quirks(**quirks)
    proxy.on_write(1, After(commenting(sekmet, first)))
    report = repair(hospital)
    assert (report.run.outcome, report.run.notes, lost(report)) == ("written", (), [])


@pytest.mark.parametrize("no_history", [False, True])
def test_the_next_run_sees_to_what_a_killed_one_replaced(hospital, sekmet, proxy, first, no_history):
    proxy.quirks = Quirks(ignores_if_match=True, no_history=no_history)
    proxy.on_write(1, commenting(sekmet, first))
    with connect(hospital.config.fhir) as server, pytest.raises(Killed):
        write = server.write

        def write_and_die(writes):
            write(writes)
            raise Killed

        server.write = write_and_die
        repair(hospital, server=server)
    report = hospital.run()
    is_back = "comment" in sekmet.get(f"Appointment/{first['id']}")
    assert (len(lost(report)), is_back) == (no_history, not no_history)
