"""The test clinic with a pathway. Every builder takes overrides for any field."""

from datetime import timedelta

from engine.model import Chemotherapy, Effort, Hours, Need, SharedResource, Step
from engine.planner import plan
from tests import builders as build
from validators import validate

QUICK = Effort(work=0.05, bound=False)
MORNINGS = (Hours(start="08:00", end="12:00", days=("mon", "thu")),)
STEPS = {
    "mask": {"minutes": 20, "pool": ("mould",), "next_step": "ct", "max_lag_minutes": 30},
    "ct": {"name": "planning CT", "minutes": 30, "pool": ("CT",), "min_lag_days": 1, "max_lag_days": 10},
    "review": {"when": "during", "minutes": 10, "pool": ("D1", "D2")},
    "follow-up": {
        "when": "after",
        "minutes": 20,
        "pool": ("D1", "D2"),
        "min_lag_days": 14,
        "max_lag_days": 21,
    },
}


def clinic(*steps, hours=None, step=None, tie=None, setup=None, **rules):
    """Its one protocol has these `steps` and `rules`. `hours` and `step` are overrides by id."""
    hours, step = {"A1": MORNINGS, **(hours or {})}, step or {}

    def resources(*names):
        return [SharedResource(id=name, hours=hours.get(name, ())) for name in names]

    return build.clinic(
        equipment=resources("CT", "mould", "kit1", "kit2"),
        staff=resources("D1", "D2", "A1"),
        steps=[Step(id=name, **{**fields, **step.get(name, {})}) for name, fields in STEPS.items()],
        needs=(
            Need(id="kit", pool=("kit1", "kit2")),
            Need(id="anaesthesia", pool=("A1",)),
            Need(id="doctor", pool=("D1",), fractions="first"),
        ),
        chemotherapy=(
            Chemotherapy(**{"id": "cisplatin", "types": ("Infusion",), "within_hours": 2, **(tie or {})}),
        ),
        protocols=(build.protocol(steps=steps, **rules),),
        **(setup or {}),
    )


def visit(of, kind, day, clock="08:00", **overrides):
    fields = {
        "kind": kind,
        "course": of.id,
        "patient": of.patient,
        "resource": STEPS[kind]["pool"][0],
        **overrides,
    }
    return build.appointment(f"{of.id}-{kind}-{day}", day, clock, STEPS[kind]["minutes"], **fields)


def infusion(of, day, clock="09:00"):
    """It lasts three hours."""
    fields = {"kind": "other", "patient": of.patient, "resource": None, "fixed": True, "types": ("Infusion",)}
    return build.appointment(f"infusion-{day}", day, clock, 180, **fields)


def block(resource, first, last=None):
    """From the start of one day to the end of another."""
    whole = build.appointment(f"block-{resource}-{first}", first, kind="other", resource=resource, fixed=True)
    return whole.replace(start=build.at(first), end=build.at(first if last is None else last) + timedelta(1))


def planned(snapshot, planner=plan):
    """The schedule, which is valid, and the snapshot after it."""
    schedule = planner(snapshot, QUICK)
    assert validate(snapshot, schedule, complete=planner is plan).errors == []
    return schedule, snapshot.apply(schedule)


def live(snapshot, kind, course="c1"):
    return [a for a in snapshot.appointments_of(course) if a.kind == kind and a.is_live]


def days(snapshot, kind, course="c1"):
    """In calendar days from MONDAY."""
    return [
        (snapshot.clinic.calendar.local(a.start).date() - build.MONDAY).days
        for a in live(snapshot, kind, course)
    ]


def clocks(snapshot, kind, course="c1"):
    return [f"{snapshot.clinic.calendar.local(a.start):%H:%M}" for a in live(snapshot, kind, course)]


def changed(snapshot, appointment, **fields):
    return snapshot.replace(
        appointments=[a.replace(**fields) if a == appointment else a for a in snapshot.appointments]
    )


def shifted(snapshot, appointment, **by):
    """As a clerk would."""
    times = {edge: getattr(appointment, edge) + timedelta(**by) for edge in ("start", "end")}
    return changed(snapshot, appointment, fixed=True, **times)
