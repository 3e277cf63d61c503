"""Finding a patient, and saying why their course starts when it does."""

from datetime import timedelta

import pytest

from connector.desk.finding import matching
from connector.desk.starts import why_start
from engine.model import Patient, Span
from tests import builders as b
from tests import pathway_builders as pathway

PEOPLE = (
    Patient(id="a", name="Démo Pâtient-Øne", identifier="0042-7", phone="+32 (0)470 12 34 56"),
    Patient(id="b", name="Demo O'Patient Straße", identifier="7", phone="020 555 01 01"),
    Patient(id="c", name="演示 患者"),
)


@pytest.mark.parametrize(
    ("text", "found"),
    [
        ("one PATIENT demo", "a"),
        ("Øne, Démo", "a"),
        ("strasse opatient", "b"),
        ("dem pat", "ab"),
        ("患者", "c"),
        ("00427", "a"),
        ("7", "ba"),
        ("0470/12.34.56", "a"),
        ("+31 20 555 0101", "b"),
        ("r-9", "c"),
        ("demo nobody", ""),
        ("%", ""),
    ],
)
def test_a_patient_is_found_by_name_number_phone_or_order(text, found):
    snapshot = b.snapshot(patients=PEOPLE, courses=[b.course(patient="c", label="R-9")])
    assert "".join(patient.id for patient in matching(snapshot, text)) == found


def sentence(days, clinic=None, more=(), away=(), **order):
    course = b.course(**order)
    return why_start(
        b.snapshot(
            clinic=clinic or b.clinic(),
            courses=[course],
            appointments=(*b.fractions(course, days), *more),
            patients=[Patient(id=course.patient, away=away)],
        ),
        course,
    )


def test_the_start_is_explained_by_what_binds():
    scanned = pathway.clinic("ct", pre_treatment_days=2, pre_treatment_from="ct")
    mondays = b.clinic(protocols=[b.protocol(start_weekdays=["mon"])])
    said = {
        "the first possible day: it was ordered on Fri 3 Jan": sentence([0]),
        "the order allows no start before then": sentence([2], not_before=b.MONDAY + timedelta(2)),
        "its preparation takes 3 working days": sentence(
            [2], b.clinic(protocols=[b.protocol(pre_treatment_days=3)])
        ),
        "its planning CT is on Wed 8 Jan": sentence([4], scanned, [pathway.visit(b.course(), "ct", 2)]),
        "1 working day after the earliest, because the patient cannot come on Mon 6 Jan": sentence(
            [1], away=[Span(start=b.at(0), end=b.at(1))]
        ),
        "its protocol allows no start on the days between": sentence(
            [7], mondays, not_before=b.MONDAY + timedelta(1)
        ),
        "no earlier start had suitable free times": sentence([3]),
        "once its plan is approved": sentence([], pathway.clinic(needs_approval=True)),
        "while it is on hold": sentence([], status="held"),
    }
    assert [words for words, text in said.items() if words not in text] == []
