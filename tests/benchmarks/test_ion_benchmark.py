import json

import pytest

from benchmarks import ion
from engine.model import Effort


def test_the_answer_counts_working_days_and_minutes_from_the_beams_opening(tmp_path):
    patient = {"particle": "proton", "room": 2, "setup": 22, "beam": 7, "teardown": 3, "treatments": 5}
    patient |= {"release": 5, "due": 6, "oncologist": 3, "pet": True}
    instance = tmp_path / "001_0.json"
    instance.write_text(json.dumps({"days": 10, "patients": [patient]}))
    solved = ion.solve(instance, "auto", Effort(work=0.02))
    (visits,) = solved.answer["patients"]
    assert [(visit["day"], visit["beam_start"]) for visit in visits] == [(day, 0) for day in range(5, 10)]
    assert {visit["pet_start"] for visit in visits if "pet_start" in visit} == {10}
    assert {visit["exam_oncologist"] for visit in visits if "exam_start" in visit} == {3}
    assert (solved.gap(solved.objective), solved.bound) == (0, 35)


def test_another_file_is_refused_by_name(tmp_path):
    (tmp_path / "other.json").write_text("{}")
    with pytest.raises(ion.UnsolvedError, match=r"other\.json is no ion instance"):
        ion.solve(tmp_path / "other.json", "auto", Effort())
