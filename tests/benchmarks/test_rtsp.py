import re

import pytest

from benchmarks import rtsp
from engine.model import Effort


def instance(earliest_days=(0, 0, 1)):
    """One linac with room for one first fraction a day, in its second window."""
    patient = {
        "cost": 10,
        "twPref": 0,
        "numFractions": 2,
        "allowedDays": [1] * 10,
        "fractionsDuration": [24, 12],
    }
    return {
        "daysQty": 10,
        "machinesQty": 1,
        "timeWindowsQty": 2,
        "machinesMaxCapacity": [120, 120],
        "machinesCapacity": [[12, 24]] * 10,
        "machineBeamMatching": [[2]],
        "machineEligibility": [[2]] * len(earliest_days),
        "patientInfo": [patient | {"dMin": day, "dTarget": day + 2} for day in earliest_days],
        "patientsGroupedByProtocol": {"0": list(range(len(earliest_days))), "1": []},
    }


def solved(data, daily=False):
    return rtsp.solve(rtsp.to_snapshot(data, "auto", 4), Effort(work=0.1, bound=False), daily=daily)


@pytest.mark.parametrize("daily", [False, True])
def test_the_answer_is_in_the_instance_s_days_machines_and_windows(daily):
    run = solved(instance(), daily)
    assert run.answer == {"courses": [[[day, 0, 1], [day + 1, 0, 0]] for day in range(3)]}
    assert run.objective == 1 + 2 * 100 * 10 + 3 * (1 + 5)


def test_daily_batches_are_blind_to_later_ones():
    assert solved(instance((0, 0)), True).answer["courses"] == solved(instance(), True).answer["courses"][:2]


def test_separate_copies_cost_the_same_each():
    assert solved(rtsp.multiplied(instance(), 3, shared=False)).objective - 1 == 3 * (
        solved(instance()).objective - 1
    )


def test_a_file_that_is_no_instance_is_named(tmp_path):
    (path := tmp_path / "other.json").write_text("{}")
    with pytest.raises(rtsp.UnsolvedError, match="other"):
        rtsp.load(path, "auto", 1)


def test_it_changes_only_the_settings_that_it_lists():
    clinic = rtsp.to_snapshot(instance(), "auto", 4).clinic
    sections = ("booking", "notification", "reservation")
    changed = [f"{s}.{key}" for s in sections for key in getattr(clinic, s).model_dump(exclude_defaults=True)]
    assert sorted(changed) == sorted(re.findall(r"`(\w+\.\w+)", rtsp.SETTINGS))
