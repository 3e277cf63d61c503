import json
from datetime import timedelta
from random import Random

from benchmarks.beamday import adapter, mask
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


def test_a_booked_day_has_the_default_settings_and_keeps_calls_near_the_told_times(tmp_path):
    assert "`max_shift_minutes = 1440`" in adapter.changed_settings(adapter.load(instance(tmp_path)))
    snapshot = adapter.load(instance(tmp_path), noisy=True, booked=True)
    assert adapter.changed_settings(snapshot) == "none"
    plan = adapter.solve(snapshot, Effort(work=0.05))
    assert all(abs(visit.call - visit.told) <= timedelta(minutes=30) for visit in plan.after.visits)
    assert plan.after.mean_wait < plan.before.mean_wait


def test_slack_trades_a_longer_day_for_less_waiting_in_the_mask():
    trial = mask.Trial(days=2, lead_in=1, orders=2, work=0.02)
    header, _, *rows = (line.split("|") for line in mask.table([0, 1], [1], trial).splitlines()[:4])
    tight, loose = (dict(zip(map(str.strip, header), row, strict=True)) for row in rows)
    assert float(loose["After the beam day (min)"]) < float(tight["After the beam day (min)"]) / 2
    assert float(loose["Day (h)"]) > float(tight["Day (h)"])


def test_a_true_day_is_replanned_at_its_overruns(tmp_path):
    snapshot = adapter.load(instance(tmp_path), noisy=True)
    day = live_day(snapshot, adapter.solve(snapshot, Effort(work=0.05)), seed=1)
    assert 0 < len(day.seconds) < 12
