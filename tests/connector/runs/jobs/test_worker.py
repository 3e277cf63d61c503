"""The queue, the timers and the worker's processes."""

import os
import time
from datetime import UTC, date, datetime, timedelta

import pytest

from connector.errors import ServerError
from connector.runs.errors import ConflictError, NoOfferError
from connector.runs.jobs import timers
from connector.runs.jobs.children import warm_up
from connector.runs.jobs.worker import Worker
from connector.runs.pipeline import run_queued
from connector.runs.queue import cancel, reap, sign_of_life, submit
from engine.study.ion_generator import generate_ion_clinic
from tests import builders as b


def queue(hospital, kind="nightly"):
    return submit(hospital.config, hospital.store, hospital.request(kind), actor="test")[0].id


def until(condition):
    deadline = time.monotonic() + 240
    while not (answer := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.05)
    return answer


def test_a_queued_run_waits_for_the_clinic_and_runs_once(hospital):
    run_id = queue(hospital.load(b.course()))
    with hospital.store.writer():
        run_queued(hospital.config, hospital.store, run_id)
    assert (hospital.store.runs.get(run_id).status, hospital.store.runs.get(run_id).progress) == ("queued", 0)
    for _ in range(2):
        run_queued(hospital.config, hospital.store, run_id)
    assert (hospital.store.runs.get(run_id).outcome, hospital.store.runs.get(run_id).progress) == (
        "written",
        1,
    )


def test_a_run_can_be_cancelled_until_it_writes(hospital):
    config, store = hospital.load(b.course()).config, hospital.store
    assert cancel(config, store, queue(hospital), actor="test").outcome == "cancelled"

    def cancelling_at(wanted):
        return lambda step: step == wanted and cancel(config, store, store.runs.latest().id, actor="test")

    assert hospital.run(progress=cancelling_at("Planning")).run.outcome == "cancelled"
    assert hospital.all() == []

    def too_late(step):
        if step == "Writing":
            with pytest.raises(ConflictError, match="begun to write"):
                cancelling_at(step)(step)

    assert hospital.run(progress=too_late).run.outcome == "written"


def test_a_run_whose_process_died_fails_and_is_queued_once_more(hospital):
    config, store = hospital.config, hospital.store
    first = queue(hospital)
    with sign_of_life(store, first):
        store.runs.claim(first)
        reap(config, store)
        assert store.runs.get(first).status == "running"
    reap(config, store)
    second = store.runs.latest(status="queued").id
    assert second in store.documents.report(first).run.error
    store.runs.claim(second)
    reap(config, store)
    assert [record.outcome for record in store.runs.having()] == ["failed", "failed"]


def ticks(hospital, first, hours, every=20):
    """The local times at which a timer that looks every few minutes queues a run."""
    moments = (first.astimezone(UTC) + timedelta(minutes=minute) for minute in range(0, hours * 60, every))
    return [
        (record.kind, f"{hospital.config.clinic.calendar.local(moment):%d %H:%M}")
        for moment in moments
        for record in timers.queue_due(hospital.config, hospital.store, moment)
    ]


@pytest.mark.parametrize(
    ("clock", "first", "expected"),
    [
        ("00:00", date(2025, 3, 29), ["29 00:00", "30 00:00", "31 00:00"]),
        ("02:20", date(2025, 3, 29), ["29 02:20", "30 03:20", "31 02:20"]),
        ("02:20", date(2025, 10, 25), ["25 02:20", "26 02:20", "27 02:20"]),
    ],
)
def test_the_night_runs_once_a_local_day_across_clock_changes(hospital, clock, first, expected):
    assert [when for _, when in ticks(hospital.use(nightly=clock), b.at(first), 70)] == expected


@pytest.mark.parametrize(("catch_up", "expected"), [(True, ["09 09:00", "09 22:00"]), (False, ["09 22:00"])])
def test_missed_nights_are_caught_up_once(hospital, catch_up, expected):
    hospital.use(nightly="22:00", catch_up=catch_up)
    assert ticks(hospital, b.at(0, "21:00"), 2) == [("nightly", "06 22:00")]
    assert [when for _, when in ticks(hospital, b.at(3, "09:00"), 14)] == expected


def test_the_beam_day_runs_on_working_days_before_closing(hospital):
    hospital.config = hospital.config.replace(clinic=generate_ion_clinic(date(2025, 2, 6)))
    calendar = hospital.config.clinic.calendar
    thursday_night = calendar.at(date(2025, 2, 6), 23 * 60 + 30)
    assert ticks(hospital, thursday_night, 96, every=60) == [
        ("beam-day", "07 06:30"),
        ("beam-day", "10 06:30"),
    ]
    friday_noon = calendar.at(date(2025, 2, 7), 12 * 60)
    assert timers.next_runs(hospital.config, friday_noon) == {"beam-day": calendar.at(date(2025, 2, 10), 390)}


def test_two_workers_do_each_run_once_and_find_the_queue_after_a_restart(hospital):
    config, store = hospital.load().use(nightly="00:00").config, hospital.store
    queue(hospital, "validate")
    with Worker(config, store, warm=False) as one, Worker(config, store, warm=False):
        until(lambda: store.runs.count(status="finished") >= 2)
        assert one.is_alive()
        assert one.next_runs()["nightly"] > datetime.now(UTC)
    assert [(r.actor, r.outcome) for r in store.runs.having()][:2] == [
        ("test", "checked"),
        ("timer", "unchanged"),
    ]
    assert not one.is_alive()


def test_stopping_puts_a_run_back_and_cancelling_ends_its_process(hospital):
    config, store = hospital.load(*(b.course(f"c{n}", fractions=20) for n in range(9))).config, hospital.store
    endless = hospital.request(method="annealing", effort={"work": 1000})
    run_id = submit(config, store, endless, actor="test")[0].id
    with Worker(config, store, warm=False):
        until(lambda: store.runs.get(run_id).stage == "planning")
    assert store.runs.get(run_id).status == "queued"
    with Worker(config, store, warm=False):
        until(lambda: store.runs.get(run_id).stage == "planning")
        cancel(config, store, run_id, actor="test")
        assert until(lambda: store.runs.get(run_id).outcome) == "cancelled"
    assert hospital.all() == []


def test_a_run_that_takes_too_long_is_stopped(hospital):
    config, store = hospital.load(*(b.course(f"c{n}", fractions=20) for n in range(9))).config, hospital.store
    no_time = config.model_copy(update={"jobs": config.jobs.model_copy(update={"timeout_minutes": 0})})
    run_id = submit(config, store, hospital.request(method="annealing", effort={"work": 1000}), actor="test")[
        0
    ].id
    with Worker(no_time, store, warm=False):
        assert until(lambda: store.runs.get(run_id).outcome) == "failed"
    assert "timeout_minutes" in store.documents.report(run_id).run.error
    assert store.runs.count() == 1


def end_the_process(_):
    os._exit(1)


def refuse(config, rule):
    raise NoOfferError(config.clinic.name, rule)


def test_the_warm_process_is_replaced_and_raises_to_the_caller(hospital):
    with Worker(hospital.config, hospital.store, warm=False) as worker:
        with pytest.raises(ServerError, match="ended before it answered"):
            worker.call(end_the_process)
        with pytest.raises(NoOfferError, match="Test clinic") as refusal:
            worker.call(refuse, rule="capacity")
    assert refusal.value.rule == "capacity"


def test_warming_up_loads_only_what_the_clinic_has(hospital, monkeypatch):
    loaded = []
    monkeypatch.setattr("engine.booking.suggest.warm_up", lambda: loaded.append("linacs"))
    monkeypatch.setattr("engine.beamday.capacity.warm_up", lambda: loaded.append("beam"))
    warm_up(hospital.config)
    assert loaded == ["linacs"]
