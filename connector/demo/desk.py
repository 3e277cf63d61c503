"""What makes the demo's clinic one to work in: a login, past figures, and a few things to do."""

import secrets
from datetime import time
from operator import attrgetter

from connector.config import Config
from connector.runs.stages.figures import note_figures
from connector.runs.store import RunStore
from connector.web.security.credentials import hash_password
from engine.model import WEEKDAYS, Hours, Snapshot, Span, SpecialHours
from engine.model.calendar import DAY
from engine.study.catalogue import demo_patient

USER = "demo"
_WITHOUT_ORDER = range(900_001, 900_004)
_CANNOT_COME, _CALLS_LEFT = 2, 4


def with_desk_work(snapshot: Snapshot) -> Snapshot:
    """On-call hours, patients who have no order yet, and two who can no longer come to a fraction."""
    on_call = SpecialHours(
        kind="on-call",
        hours=(Hours(start=time(8), end=time(22), days=WEEKDAYS),),
        machines=snapshot.clinic.machines[:2],
        reason="Emergencies",
    )
    clinic = snapshot.clinic.replace(special_hours=(*snapshot.clinic.special_hours, on_call))
    patients = snapshot.patient | {
        p.id: p for p in map(demo_patient, _WITHOUT_ORDER, [()] * len(_WITHOUT_ORDER))
    }
    soon = clinic.calendar.at(clinic.calendar.add_working_days(snapshot.today, 2))
    told = (
        a for a in snapshot.appointments if a.kind == "fraction" and a.status == "booked" and a.start > soon
    )
    for fraction in sorted(told, key=attrgetter("start", "id"))[:_CANNOT_COME]:
        patient = patients[fraction.patient or ""]
        patients[patient.id] = patient.replace(away=(Span(start=fraction.start, end=fraction.end),))
    return snapshot.replace(clinic=clinic, patients=tuple(patients.values()))


def open_desk(config: Config, diary: Snapshot) -> str:
    """After the first night. `diary` has the finished courses too. Gives the password of USER."""
    password = secrets.token_hex(8)
    first = min((course.ordered_on for course in diary.courses), default=diary.today)
    with RunStore(config.store) as store:
        store.users.add(USER, "admin", hash_password(password))
        note_figures(store, diary, diary.clinic.calendar.working_days(first, diary.today + DAY))
        for task in [task for task in store.tasks.open() if task.cause.kind == "tell"][_CALLS_LEFT:]:
            store.tasks.answer(task.number, "phoned", f"user:{USER}")
    return password
