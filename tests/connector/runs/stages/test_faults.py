"""A seeded sample of the fault benchmark."""

import pytest

from benchmarks.faults import judge
from benchmarks.faults.trial import FAULTS, Trials
from connector.runs import steps


@pytest.fixture(scope="module")
def trials(tmp_path_factory):
    return Trials(tmp_path_factory.mktemp("faults"))


@pytest.mark.parametrize("seed", range(2 * len(FAULTS)))
def test_the_next_run_leaves_nothing_wrong(trials, seed):
    verdict = trials.run(seed)
    assert (verdict.struck, verdict.failures) == (True, [])


@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
@pytest.mark.parametrize("fault", ["lost-after-commit", "killed", "disk-full"])
def test_also_with_a_real_server_signal_and_limit(tmp_path, sekmet, fault):
    verdict = Trials(tmp_path, sekmet).run(FAULTS.index(fault))
    assert (verdict.struck, verdict.failures) == (True, [])


def test_the_trials_fail_without_recovery(trials, monkeypatch):
    monkeypatch.setattr(steps, "recover", lambda *_: iter(()))
    assert trials.run(FAULTS.index("lost-before-commit")).failures


def test_the_judge_sees_an_overlap_and_an_overwritten_change(hospital):
    times = {"start": "2030-01-07T09:00:00Z", "end": "2030-01-07T09:15:00Z", "status": "booked"}
    one, two = (
        {"id": name, "participant": [{"actor": {"reference": "Device/L1"}}], **times} for name in "ab"
    )
    assert list(judge.unreported_overlaps([one, two], two, hospital.load().run())) == ["a overlaps b"]
    assert list(judge.overwritten([one, two | {"status": "cancelled"}], two))
