"""The booking desk's week in Chromium. Each task takes at most five clicks from the home page.

A click is a press on a link, a button or a fold. Typing and choosing within a field are not counted. Every
page on the way is at phone width, and is checked by axe-core.
"""

import re
from contextlib import contextmanager
from datetime import time, timedelta

import pytest
from icalendar import Calendar

from engine.model import WEEKDAYS, Hours, Patient, Site, SpecialHours
from tests import builders as b
from tests.pages import serious_findings, visiting
from tests.support.service import clinic_config, serving

MOST_CLICKS, PHONE_WIDTH = 5, 380
NEW = "Demo <b>patient</b>; Éloïse, {{ 7*7 }}"
# On L1 from 09:30, one after the other.
HIT = [f"h{n}" for n in range(28)]


def clinic():
    on_call = SpecialHours(kind="on-call", hours=[Hours(start="08:00", end="23:00", days=WEEKDAYS)])
    place = b.clinic(
        sites=[Site(id="north", name="North", address="1 North Road"), Site(id="south", name="South")],
        protocols=[b.protocol(fractions=5, priority="B", later_minutes=12, target_days=3)],
        special_hours=[on_call],
    )
    courses, booked = [], []
    for n, name in enumerate(("away", "hours", "missed", "paused", "more", "moved")):
        courses.append(b.course(name, fractions=12, first_minutes=12, ordered_on=b.MONDAY - timedelta(10)))
        booked += b.fractions(
            courses[-1],
            (-7, -6, -5, -4, -3, 0, 1, 2, 3, 4, 7, 8),
            f"08:{12 * (n % 5):02}",
            resource="L2" if n < 5 else "L3",
        )
    for n, name in enumerate(HIT):
        courses.append(b.course(name, fractions=2, first_minutes=12))
        booked += b.fractions(courses[-1], (3, 4), f"{b.at(0, '09:30') + timedelta(minutes=12 * n):%H:%M}")
    booked.append(b.appointment("busy", 3, "09:00", 400, resource="L2", kind="other", fixed=True))
    people = [
        Patient(
            id=c.patient, name=f"Demo patient {c.id}", identifier=f"N{n:03}", phone=f"+1 202 555 01{n:02}"
        )
        for n, c in enumerate(courses)
    ]
    people += [Patient(id="new", name=NEW, identifier="4711"), Patient(id="urgent", identifier="4712")]
    return b.snapshot(clinic=place, courses=courses, appointments=booked, patients=people)


class Clerk:
    def __init__(self, page, served, clock):
        self.page, self.served, self.clock, self.clicks, self.checked = page, served, clock, 0, set()

    @contextmanager
    def task(self, day, at):
        self.clock[0], self.clicks = b.at(day, at), 0
        self.served.app.extensions["fractio"].desk.view.outdate()
        self.page.goto("/")
        self.check()
        yield
        assert self.clicks <= MOST_CLICKS

    def check(self):
        assert self.page.evaluate("() => document.documentElement.scrollWidth") <= PHONE_WIDTH, self.page.url
        assert not re.search(r"objective|Was already so|\b1 (fraction|day|patient)s|user:", self.text)
        if (
            kind := re.sub(r"[^?=]*\d[^?]*|\bp-\w+|=.*", "", self.page.url.split("/", 3)[3])
        ) not in self.checked:
            self.checked.add(kind)
            assert serious_findings(self.page) == [], self.page.url

    def press(self, name, role="button", within=None):
        self.clicks += 1
        with self.page.expect_navigation():
            (within or self.page).get_by_role(role, name=name).first.click()
        self.check()

    def unfold(self, title):
        self.clicks += 1
        self.page.locator("summary", has_text=title).first.click()
        return self.page.get_by_role("form", name=title)

    def find(self, words):
        self.page.get_by_label("Find a patient").fill(words)
        self.press("Find")

    def apply(self, form, shows):
        self.press("Preview", within=form)
        assert shows in self.text
        self.press("Apply")

    @property
    def text(self):
        return self.page.inner_text("main")

    def starts(self, patient):
        local = b.calendar().local
        return sorted(
            local(a.start) for a in self.served.booked(b.at(0)) if a.patient == patient and a.start > b.at(0)
        )

    def days(self, patient):
        return [(start.date() - b.MONDAY).days for start in self.starts(patient)]


@pytest.fixture(scope="module")
def clerk(tmp_path_factory, browser):
    clock = [b.at(b.FRIDAY, "22:00")]
    with serving(clinic_config(tmp_path_factory.mktemp("week"), clinic()), lambda: clock[0]) as served:
        served.run(now=clock[0])
        with visiting(browser, served, "clerk", viewport={"width": PHONE_WIDTH, "height": 800}) as page:
            yield Clerk(page, served, clock)


def test_a_new_patient_wants_times_that_suit_them_and_a_letter(clerk):
    with clerk.task(0, "10:00"):
        clerk.find("4711")
        form = clerk.page.get_by_role("form", name="New order")
        form.get_by_label("Protocol").select_option("standard")
        form.get_by_label("From", exact=True).fill("15:30")
        clerk.apply(form, "5 fractions, priority B")
        assert clerk.page.get_by_role("button", name="Book offer").count() > 1
        clerk.press("Book offer 1")
        clerk.press("Letter", "link")
    assert [start.time() >= time(15, 30) for start in clerk.starts("new")] == [True] * 5
    letter = clerk.page.inner_text(".letter")
    assert f"Dear {NEW}," in letter and "Treatment 5 of 5" in letter and "1 North Road" in letter
    clerk.press("Back to the patient", "link")
    with clerk.page.expect_download() as download:
        clerk.page.get_by_role("link", name="Calendar file").click()
    events = Calendar.from_ical(download.value.path().read_bytes()).events
    assert [(event.start, event["description"]) for event in events] == [
        (start, NEW) for start in clerk.starts("new")
    ]


def test_one_cannot_come_on_thursday_and_the_clerk_takes_it_back(clerk):
    with clerk.task(0, "10:10"):
        clerk.find("AWAY demo")
        form = clerk.unfold("Cannot come")
        form.get_by_label("First day").fill(str(b.MONDAY + timedelta(3)))
        clerk.apply(form, "Treatment on Thu 9 Jan 08:00 is cancelled")
    assert clerk.days("p-away") == [0, 1, 2, 4, 7, 8, 9]
    clerk.press("Undo", "link")
    clerk.press("Undo")
    assert clerk.days("p-away") == [0, 1, 2, 3, 4, 7, 8] and "Phone: times changed" not in clerk.text


def test_one_wants_afternoons_from_now_on(clerk):
    with clerk.task(0, "10:20"):
        clerk.find("202-555-0101")
        form = clerk.unfold("New hours")
        form.get_by_label("From", exact=True).fill("15:45")
        clerk.apply(form, "instead of 08:12")
    assert [start.time() >= time(15, 45) for start in clerk.starts("p-hours")] == [False] + [True] * 6


def test_one_did_not_come(clerk):
    with clerk.task(0, "10:30"):
        clerk.find("N002")
        clerk.press("Did not come on Mon 6 Jan")
        clerk.press("Apply")
    assert "Missed" in clerk.text and len(clerk.days("p-missed")) == 7


def test_one_is_admitted_and_pauses_and_comes_back(clerk):
    with clerk.task(1, "10:00"):
        clerk.find("paused")
        clerk.apply(clerk.unfold("Pause"), "is cancelled")
    assert clerk.days("p-paused") == [0, 1]
    with clerk.task(2, "17:30"):
        clerk.press("End the pause now")
        clerk.press("Apply")
    assert clerk.days("p-paused") == [0, 1, 3, 4, 7, 8, 9]


def test_a_doctor_adds_two_fractions(clerk):
    with clerk.task(2, "17:40"):
        clerk.find("patient more")
        form = clerk.unfold("Change the number of fractions")
        form.get_by_label("Fractions in all").fill("14")
        form.get_by_label("Who ordered it").fill("The treating doctor")
        clerk.apply(form, "has 14 fractions in place of 12")
    assert "Fraction 14 of 14" in clerk.text


def test_one_appointment_moves_to_a_time_that_keeps_the_rules(clerk):
    with clerk.task(2, "17:50"):
        clerk.find("moved")
        clerk.press("Move Fri 10 Jan", "link")
        clerk.page.get_by_label("New time").fill("2025-01-10T09:30")
        clerk.page.get_by_label("Where").select_option("L1")
        clerk.press("Check it")
        assert "machine-overlap" in clerk.page.get_by_role("alert").inner_text()
        clerk.press("09:00, L3")
        clerk.press("Apply")
    assert b.at(4, "09:00") in clerk.starts("p-moved")


@pytest.mark.parametrize(("not_before", "day"), [("", 2), ("2025-01-11", 5)], ids=["tonight", "Saturday"])
def test_an_emergency_needs_treatment(clerk, not_before, day):
    with clerk.task(2, "18:00"):
        clerk.find("4712")
        form = clerk.unfold("Emergency")
        form.get_by_label("Protocol").select_option("standard")
        form.get_by_label("Fractions").fill("1")
        form.get_by_label("Not before").fill(not_before)
        clerk.apply(form, "Emergency order: standard, 1 fraction, priority A")
    assert day in clerk.days("urgent")


def test_a_linac_stops_and_several_clerks_phone_its_patients(clerk, browser):
    with clerk.task(3, "09:30"):
        clerk.press("A machine is down", "link")
        clerk.page.get_by_label("Machine", exact=True).select_option("L1")
        clerk.press("Preview the repair")
        assert "until somebody says that it works" in clerk.text and "Other site" in clerk.text
        clerk.press("Apply")
        clerk.served.drain()
    with clerk.task(3, "09:31"), visiting(browser, clerk.served, "doctor") as other:
        calls = clerk.page.locator(".tasks > li", has_text=re.compile(r"Demo patient h\d"))
        assert calls.count() == len(HIT) and "L1 is down from Thu 9 Jan 09:30" in clerk.text
        first = calls.first.get_attribute("id")
        clerk.press("Take", within=calls.first)
        with other.expect_navigation():
            other.locator(f"#{first}").get_by_role("button", name="Take").click()
        assert "clerk has taken" in other.get_by_role("alert").inner_text().lower()
        calls.first.get_by_label("Note").fill("Voicemail")
        clerk.press("No answer", within=calls.first)
        assert "No answer. Voicemail" in calls.first.inner_text()
        clerk.press("Phoned", within=calls.first)
        assert calls.count() == len(HIT) - 1
    with clerk.task(3, "14:00"):
        clerk.press("Say when it is back", "link")
        clerk.press("L1 works again")
        clerk.press("To do", "link")
        assert "is down from" not in clerk.text


def test_the_evening_is_extended_then_less_so_then_not_at_all(clerk):
    def special():
        clerk.served.drain()
        return [
            hours.hours[0].end for hours in clerk.served.store.hours.since(b.MONDAY + timedelta(3)).values()
        ]

    with clerk.task(3, "14:10"):
        clerk.press("Downtime", "link")
        form = clerk.page.get_by_role("form", name="Special hours")
        form.get_by_label("From", exact=True).fill("17:00")
        form.get_by_label("Until", exact=True).fill("20:00")
        clerk.apply(form, "Extra hours: Thu from 17:00 until 20:00")
    assert special() == [time(20)]
    with clerk.task(3, "14:20"):
        clerk.press("Downtime", "link")
        clerk.press("Change", "link")
        form.get_by_label("Until", exact=True).fill("19:00")
        clerk.apply(form, "until 19:00")
    assert special() == [time(19)]
    with clerk.task(3, "14:30"):
        clerk.press("Downtime", "link")
        clerk.press("End")
        clerk.press("Apply")
    assert special() == []


def test_a_linacs_team_wants_todays_list_on_paper(clerk):
    with clerk.task(4, "07:30"):
        clerk.press("Machines", "link")
        clerk.press("List to print for L2", "link")
        assert clerk.page.get_by_role("button", name="Print").is_visible()
    row = clerk.page.locator("tr", has_text="Demo patient more").inner_text()
    assert row.split("\t")[2:5] == ["N004", "standard", "Fraction 10 of 14"]


def test_the_head_wants_last_months_share_within_target(clerk):
    with clerk.task(4, "08:00"):
        clerk.press("Statistics", "link")
    assert "In Dec 2024, 100% started within target 6 of 6 courses" in clerk.text
    with clerk.page.expect_download() as download:
        clerk.page.get_by_role("link", name="Courses as CSV").click()
    assert '"2024-12","B","standard","6","6","6","100.0","3.0"' in download.value.path().read_text()
