"""Prolongation, special hours and waiting targets in the report."""

from datetime import timedelta

from connector.report import csv, html, terminal
from connector.report.build import build_report
from connector.report.model import RunInfo
from connector.report.select import select
from engine.model import Downtime, Hours, SpecialHours, WaitingTarget, Waiver
from tests import builders as b


def report_of(snapshot):
    run = RunInfo(id="r", kind="validate", outcome="checked", started=snapshot.now, finished=snapshot.now)
    return build_report(run, snapshot.clinic, snapshot.today, snapshot=snapshot)


def day(number):
    return b.MONDAY + timedelta(number)


def test_courses_show_their_prolongation_cap_and_special_hours():
    weekend = [Hours(start="08:00", end="12:00", days=["sat", "sun"])]
    late, made_up, urgent = b.course(max_extra_days=1), b.course("c2"), b.course("c3", emergency=True)
    report = report_of(
        b.snapshot(
            courses=(late, made_up, urgent),
            appointments=(
                *b.fractions(late, (0, 1, 4)),
                *b.fractions(made_up, (3, 4, 5), "10:00"),
                *b.fractions(urgent, (5, 7, 8), "11:00"),
            ),
            special_hours=[
                SpecialHours(kind=k, hours=weekend, machines=["L1"]) for k in ("make-up", "on-call")
            ],
            downtime=[Downtime(machine="L1", start=b.at(5, "07:00"), end=b.at(5, "09:00"))],
            waivers=[Waiver(id="w", rule="overall-time", course="c1", first=day(0), last=day(4))],
        )
    )
    assert [(c.prolongation, c.latest_end, c.make_up_days, c.on_call_days) for c in report.courses] == [
        (2, day(3), (), ()),
        (0, None, (day(5),), ()),
        (0, None, (), (day(5),)),
    ]
    weekends = [
        (load.machine, load.day, load.available_minutes)
        for load in report.occupancy
        if load.day.weekday() > 4
    ]
    assert weekends == [("L1", day(5), 180)]
    assert "Past its cap" in html.render(report)
    for line in ("Longer than planned: c1 by 2 days", "In make-up hours: c2", "In on-call hours: c3"):
        assert line in terminal.summary(report)
    assert [len(select(report, patient=name).waivers) for name in ("p-c1", "p-c2")] == [1, 0]


def test_each_target_gives_its_share_and_names_who_misses_it():
    targets = (
        WaitingTarget(name="<62>", days=10, counted_from="referral", share=0.85),
        WaitingTarget(name="decision", days=3),
        WaitingTarget(name="urgent", days=1, counted_from="ready", priorities=["A"]),
    )
    referrals = {"just": day(-10), "over": day(-11), "undated": None}
    courses = [b.course(name, referred_on=referred) for name, referred in referrals.items()]
    booked = [a for n, course in enumerate(courses) for a in b.fractions(course, (0, 1, 2), f"1{n}:00")]
    waiting = (b.course("overdue", referred_on=day(-30)), b.course("in-time", referred_on=day(-4)))
    clinic = b.clinic(waiting_targets=targets)
    report = report_of(b.snapshot(clinic=clinic, courses=(*courses, *waiting), appointments=booked))
    referral, decision, urgent = report.targets
    assert (referral.share, referral.without_referral) == (1 / 3, ("undated",))
    assert [(miss.course, miss.days) for miss in referral.missed] == [("over", 11), ("overdue", 27)]
    assert (decision.share, decision.counted, urgent.share, report.verdict) == (1, 3, None, "ok")
    assert "33.33% (1 of 3), 85% required. Missed by over, overdue" in terminal.summary(report)
    assert "&lt;62&gt;" in html.render(report) and '"over, overdue"' in csv.render(report, "targets")
