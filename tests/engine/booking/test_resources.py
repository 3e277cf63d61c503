"""An appointment occupies every one of its resources."""

from connector.report.occupancy import loads
from engine.model import Downtime
from engine.planner import plan, repair
from engine.study.figures import occupancy_of
from tests.builders import MONDAY, appointment, at, course, fractions, snapshot

ORDER = course(fractions=1, machines=("L2",))
BOTH = appointment("both", 0, "08:00", 540, kind="other", fixed=True, extra_resources=("L2",))


def test_a_new_course_keeps_off_a_linac_that_is_held_as_an_extra():
    (fraction,) = plan(snapshot(courses=[ORDER], appointments=[BOTH])).appointments
    assert (fraction.resource, fraction.start >= BOTH.end) == ("L2", True)


def test_a_fraction_gives_way_to_what_holds_its_linac_as_an_extra():
    booked = fractions(ORDER, [0], resource="L2")
    (moved,) = repair(snapshot(courses=[ORDER], appointments=[BOTH, *booked])).appointments
    assert (moved.id, moved.start >= BOTH.end) == (booked[0].id, True)


def test_the_report_and_the_study_count_the_same_minutes():
    down = [Downtime(machine="L2", start=at(0, start), end=at(0, "18:00")) for start in ("15:00", "14:00")]
    state = snapshot(appointments=[BOTH.replace(end=at(0, "11:00"))], downtime=down)
    found = {load.machine: (load.booked_minutes, load.available_minutes) for load in loads(state)}
    assert found == {"L1": (180, 540), "L2": (180, 360), "L3": (0, 540), "L4": (0, 540)}
    shares = occupancy_of(state, MONDAY, at(1).date())
    assert shares == {name: booked / available for name, (booked, available) in found.items()}


def test_a_fraction_whose_second_machine_is_down_goes_to_a_person():
    order = course(fractions=1)
    booked = fractions(order, [0], extra_resources=("L2",))
    down = Downtime(machine="L2", start=at(0), end=at(1))
    schedule = repair(snapshot(courses=(order,), appointments=booked, downtime=(down,)))
    assert (schedule.appointments, [entry.rule for entry in schedule.unbooked]) == ((), ["downtime"])
