import json
from random import Random

from benchmarks.beamday import adapter
from benchmarks.beamday.live import live_day
from engine.model import Effort


def instance(folder):
    random = Random(0)
    steps = {"entry": 3, "fixed_setup": 20, "reposition": 12, "exit": 1.5, "turnaround": 7}
    patients = [
        {
            "needs_gantry": n > 1,
            "gantry_setup": random.randint(12, 20),
            "fields": [1.5] * random.randint(1, 4),
            **steps,
        }
        for n in range(12)
    ]
    path = folder / "day.json"
    path.write_text(json.dumps({"patients": patients}))
    return path


def test_an_answer_has_each_patient_once_and_the_fixed_room_last(tmp_path):
    plan = adapter.solve(adapter.load(instance(tmp_path)), Effort())
    rooms = adapter.answer(plan)["rooms"]
    assert sorted(patient for room in rooms for patient, _ in room) == list(range(12))
    assert {patient for patient, _ in rooms[3]} <= {0, 1}
    assert plan.before.mean_wait > plan.after.mean_wait == 0


def test_a_true_day_is_replanned_at_its_overruns(tmp_path):
    snapshot = adapter.load(instance(tmp_path), noisy=True)
    day = live_day(snapshot, adapter.solve(snapshot, Effort(work=0.05)), seed=1)
    assert 0 < len(day.seconds) < 12
