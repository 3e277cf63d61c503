"""The patients and protocols of the synthetic clinic. These are plausible, and no clinical advice."""

from typing import Literal, NamedTuple

from engine.model import Hours, Patient, Protocol

Build = Literal["arc", "classic", "stereotactic"]


class Regimen(NamedTuple):
    """A protocol without its machines, which depend on the clinic's size, and how it is ordered."""

    protocol: Protocol
    share: float
    """How often it is ordered, against the others. 0: only as a boost."""
    fractions: tuple[int, ...]
    """An order has one of these numbers of fractions."""
    preferred: tuple[Build, ...]
    allowed: tuple[Build, ...] = ()
    boost: str | None = None
    """The protocol of the boost that every second order is followed by."""


def demo_patient(number: int, available: tuple[Hours, ...]) -> Patient:
    name, phone = f"Demo patient {number}", f"+1 202 555 01{number % 100:02}"
    return Patient(
        id=f"patient-{number}", name=name, identifier=f"D{number:06}", phone=phone, available=available
    )


def _protocol(name: str, priority: str, minutes: tuple[int, int], lead: int, **rules: object) -> Protocol:
    fields = {"id": name, "priority": priority, "first_minutes": minutes[0], "later_minutes": minutes[1]}
    target = {"A": 2, "B": 5, "C": 10}[priority]
    return Protocol.model_validate({**fields, "pre_treatment_days": lead, "target_days": target, **rules})


_EARLY_WEEK = ("mon", "tue", "wed")
_GENERAL: tuple[Build, ...] = ("arc", "classic")

TREATMENTS = (
    Regimen(_protocol("palliative", "A", (24, 15), 1), 20, (1, 1, 5, 5, 10), _GENERAL, ("stereotactic",)),
    Regimen(
        _protocol(
            "head-and-neck", "A", (24, 12), 9, min_per_week=5, max_per_day=2, start_weekdays=_EARLY_WEEK
        ),
        6,
        (30, 33, 35),
        ("arc",),
    ),
    Regimen(_protocol("cervix", "A", (24, 12), 7, min_per_week=4), 2, (25, 28), ("arc",), ("classic",)),
    Regimen(
        _protocol("lung-twice-daily", "A", (24, 12), 6, cadence="twice-daily", min_per_week=6),
        0.5,
        (30,),
        ("arc",),
    ),
    Regimen(_protocol("lung", "B", (24, 12), 8, min_per_week=4), 6, (20, 24, 30), ("arc",), ("classic",)),
    Regimen(_protocol("rectum", "B", (24, 12), 5, min_per_week=3), 6, (5, 25), _GENERAL),
    Regimen(_protocol("brain", "B", (24, 12), 7, min_per_week=4), 3, (15, 30), ("arc", "stereotactic")),
    Regimen(
        _protocol("stereotactic-body", "B", (50, 40), 9, cadence="alternate-days", min_per_week=2),
        5,
        (3, 5, 8),
        ("stereotactic",),
    ),
    Regimen(_protocol("radiosurgery", "A", (45, 40), 4), 3, (1, 1, 3), ("stereotactic",)),
    Regimen(
        _protocol("breast", "C", (24, 12), 7, min_per_week=3),
        24,
        (5, 15, 15),
        ("classic",),
        ("arc",),
        "breast-boost",
    ),
    Regimen(_protocol("breast-boost", "C", (20, 12), 0, min_per_week=3), 0, (4, 5), ("classic",), ("arc",)),
    Regimen(
        _protocol("breast-breath-hold", "C", (36, 18), 7, min_per_week=3), 6, (15,), ("classic",), ("arc",)
    ),
    Regimen(_protocol("prostate", "C", (24, 12), 9, min_per_week=4), 12, (20, 20, 33), _GENERAL),
    Regimen(
        _protocol("bladder-weekly", "C", (24, 18), 6, cadence="weekly", min_per_week=1), 1, (6,), _GENERAL
    ),
    Regimen(
        _protocol(
            "skin", "C", (20, 12), 4, modality="electron", cadence="fixed-weekdays", weekdays=("mon", "thu")
        ),
        2,
        (6, 8),
        ("classic",),
    ),
)
