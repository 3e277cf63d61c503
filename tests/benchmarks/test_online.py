"""The adapters of the online instances, on tiny files of the same format."""

import json

import pytest

from benchmarks import chum, chum_sets, interrupted, online
from connector.errors import InputError
from engine.model import Effort

CHUM = """Name;tiny
K;1
S;10
no patients;4
index;priority;noSections;admissionDay;releaseDay;dueDay;duration
0;3;4;-1;0;0;10
1;2;2;0;0;2;6
2;4;2;1;3;20;6
3;1;1;180;180;180;6
fixed appointment;4
day;linac;patientid;appointmenttime;
""" + "".join(f"{day};0;0;0;9\n" for day in range(4))

IRIDIUM = {
    "clinic.json": json.dumps(
        {
            "timezone": "Europe/Brussels",
            "opens": "08:00",
            "closes": "09:00",
            "window_starts": ["08:00"],
            "sites": {"S1": ["M1"], "S2": ["M2"]},
            "beam_matched": [["M1"], ["M2"]],
            "holidays": [],
            "maintenance": {"M1": ["2020-01-03"], "M2": []},
            "cadence": {"Protocol1": "alternate-days"},
        }
    ),
    "Protocols.csv": "RTTreatment;Priority;Time slot at start RT (min);Machine time (min);"
    "Minimum number of fractions per week;Minimum number of days for pre-treatment;M1;M2\n"
    "Protocol1;1;30;30;one-off;0;1;-1\n",
    "2020_PatientArrivals.csv": "PatientID;CourseID;CreationDate;RTTreatment;NoFractions;SessionTimeFirst;"
    "SessionTimeSecond;FollowsCourseID;SitePref\n7;70;2020-01-02 00:00:00;Protocol1;2;30;30;70;S1\n",
    "2020_InputScheduleFrom2019.csv": "PatientID;CourseID;MachineID;Start time of appointment;"
    "End time of appointment\n8;80;M1;2020-01-06 08:00:00.000;2020-01-06 08:30:00.000\n"
    "8;80;M1;2020-01-08 08:00:00.000;2020-01-08 08:30:00.000\n",
}


def test_chum_counts_working_days_and_is_late_in_calendar_days(tmp_path):
    (path := tmp_path / "tiny.csv").write_text(CHUM)
    done = online.run("chum", path, Effort(), "auto", "none")
    assert done.answer == {"courses": {"1": [[4, 0], [5, 0]], "2": [[6, 0], [7, 0]]}}
    assert (done.figures, done.faults) == (("0.00", "2.00", "1.00", 2, "5.5", 7), 0)
    assert "booking.same_day_start = true" in done.settings and "reservation.policy" in done.settings


def test_a_history_is_finished_orders_before_day_0_and_is_not_scored(tmp_path):
    for name in ("000.csv", "history.csv"):
        (tmp_path / name).write_text(CHUM)
    start, _ = chum.read(tmp_path / "000.csv", tmp_path / "history.csv")
    assert [(c.status, (c.ordered_on - chum.DAY_ZERO).days) for c in start.courses] == [
        ("closed", -4),
        ("closed", -3),
    ]
    done = online.run(
        "chum", tmp_path / "000.csv", Effort(), "auto", "none", history=tmp_path / "history.csv"
    )
    assert done.answer == {"courses": {"1": [[4, 0], [5, 0]], "2": [[6, 0], [7, 0]]}}
    assert "| Mean |  | 1.00 | 2.00 | 5.5 | 7 | 0 |" in chum_sets.table(tmp_path, Effort(), "none", None)


def test_a_folder_without_a_history_is_no_set(tmp_path):
    with pytest.raises(InputError, match="has no set"):
        chum_sets.table(tmp_path, Effort(), "dynamic", None)


def test_another_file_is_not_taken_for_chum(tmp_path):
    (path := tmp_path / "other.csv").write_text("a;b\n")
    with pytest.raises(InputError, match="not a CHUM instance"):
        online.run("chum", path, Effort(), "auto", "none")


def test_iridium_keeps_maintenance_cadence_and_what_is_carried_over(tmp_path):
    for name, text in IRIDIUM.items():
        (tmp_path / name).write_text(text)
    done = online.run("iridium", tmp_path, Effort(), "auto", "dynamic")
    assert done.answer == {"courses": {"70": [["M1", "2020-01-06T08:30"], ["M1", "2020-01-08T08:30"]]}}
    assert done.settings == "none"
    assert "| Fractio, none reservation | 1.00 | 1 |" in online.table(
        "iridium", tmp_path, Effort(), ["none"], 1, None
    )


def test_the_interrupted_half_year_caps_long_urgent_courses_and_opens_saturdays(tmp_path):
    for name, text in IRIDIUM.items():
        (tmp_path / name).write_text(text.replace("Protocol1;2;30", "Protocol1;8;30"))
    end = interrupted.run(tmp_path, 1, Effort(), make_up=True).snapshot
    assert (end.course["70"].max_extra_days, end.clinic.special_hours[0].machines) == (2, ("M1", "M2"))
    table = interrupted.table(tmp_path, 1, Effort(), (True, False))
    assert "| Courses that end whole | 1 of 1 (100.0%) | 1 of 1 (100.0%) |" in table
