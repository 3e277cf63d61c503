from engine.beamday.live.survey import survey
from tests.beam_days import day, treatment


def test_extra_resources_close_their_room_and_the_beam():
    check = treatment("check", "09:00", "G1", kind="other", course=None, extra_resources=("G2", "beam"))
    situation = survey(day(check), (), (), ())
    assert situation.taken == {"G1": [check], "G2": [check]}
    assert [(span.start, span.end) for span in situation.down("beam")] == [(check.start, check.end)]


def test_a_treatment_with_an_extra_resource_stays_where_it_is():
    both = treatment("a", "09:00", "G1", extra_resources=("G2",))
    situation = survey(day(both, treatment("b", "10:00", "G2")), (), (), ())
    assert [(case.appointment.id, case.movable) for case in situation.cases] == [("a", False), ("b", True)]
    assert (situation.taken["G2"], situation.unknown) == ([both], [])
