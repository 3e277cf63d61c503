"""The run store behaves alike on SQLite and on PostgreSQL."""

import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from datetime import timedelta

import pytest
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext
from alembic.script import ScriptDirectory
from pydantic import ValidationError
from sqlalchemy import text

from connector.errors import BusyError, InputError
from connector.runs.request import RunRequest
from connector.runs.settings import JobSettings, StoreSettings
from connector.runs.store import RunStore
from connector.runs.store.database import REVISION, StoreError, alembic_config, now
from connector.runs.store.decisions import Decision
from connector.runs.store.entries import StoredEntry
from connector.runs.store.figures import CourseFigures, MachineDay
from connector.runs.store.hours import StoredHours
from connector.runs.store.offers import StoredOffer
from connector.runs.store.runs import KeyReusedError, UnknownRunError
from connector.runs.store.tables import metadata
from connector.runs.store.tasks import Cause
from engine.model import Change, Downtime, Waiver
from tests import builders as b

HOUR = timedelta(hours=1)


@pytest.fixture(params=["sqlite", "postgres"])
def settings(request, tmp_path):
    if request.param == "sqlite":
        return StoreSettings(path=tmp_path / "a folder? 100%" / "fractio.db")
    return StoreSettings(url=request.getfixturevalue("postgres"))


@pytest.fixture
def store(settings):
    with RunStore(settings) as opened:
        yield opened


def test_the_migrations_give_the_tables(store):
    with store.database.transaction() as connection:
        assert compare_metadata(MigrationContext.configure(connection), metadata) == []
        assert ScriptDirectory.from_config(alembic_config(connection)).get_current_head() == REVISION


def test_waivers_and_special_hours_come_back_as_they_were_stored(store):
    waiver = Waiver(id="w", rule="longest-gap", course="c1", first=b.FRIDAY, last=b.MONDAY)
    words = dict.fromkeys(("option", "text", "actor", "reason"), "é's")
    store.decisions.add(decision := Decision(id="w", course="c1", waivers=[waiver], accepted=now(), **words))
    hours = StoredHours(id="h", entry={"hours": [{"start": "17:00", "end": "20:00"}], "first": b.FRIDAY})
    store.hours.put(hours)
    store.hours.put(hours := hours.replace(ended_by="r", last_day=b.MONDAY))
    assert (store.decisions.standing(), store.hours.all()) == ([decision], [hours])


def test_a_store_from_a_newer_version_is_refused(store, settings):
    store.database.change(text("UPDATE alembic_version SET version_num = '9999'"))
    with pytest.raises(StoreError, match="newer Fractio"):
        RunStore(settings)


def test_several_may_open_a_new_store_and_use_one_key_at_once(settings):
    def add(_):
        with RunStore(settings) as store:
            record, created = store.runs.add(RunRequest(), actor="timer", key="tonight")
            return record.id, store.secret("cookies"), created

    with ThreadPoolExecutor(4) as pool:
        answers = list(pool.map(add, range(4)))
    assert len({answer[:2] for answer in answers}) == 1
    assert sum(answer[2] for answer in answers) == 1


def test_a_key_belongs_to_one_actor_and_one_request(store):
    first, _ = store.runs.add(RunRequest(), actor="a", key="k")
    assert store.runs.add(RunRequest(), actor="b", key="k")[0].id != first.id
    with pytest.raises(KeyReusedError, match=first.id):
        store.runs.add(RunRequest(dry_run=True), actor="a", key="k")


def test_runs_are_paged_filtered_and_counted(store):
    ids = [
        store.runs.add(RunRequest(kind=kind), actor="a")[0].id for kind in ("nightly", "validate", "nightly")
    ]
    first = store.runs.page(2)
    assert [r.id for r in first + store.runs.page(2, before=first[-1].number)] == ids[::-1]
    assert [r.id for r in store.runs.page(kind="validate")] == [ids[1]]
    assert store.runs.tally() == {("nightly", "queued"): 2, ("validate", "queued"): 1}
    assert abs(first[0].created - now()) < HOUR / 2
    with pytest.raises(UnknownRunError):
        store.runs.get("'; --\x00\ud800")


def test_cancelling_and_writing_exclude_each_other(store):
    cancelled, writing = (store.runs.add(RunRequest(), actor="a")[0].id for _ in range(2))
    assert store.runs.request_cancel(cancelled)
    assert not store.runs.enter(cancelled, "writing")
    assert store.runs.claim(writing)
    assert not store.runs.claim(writing)
    assert store.runs.enter(writing, "writing")
    assert not store.runs.request_cancel(writing)


def test_the_writers_lock_dies_with_its_holder(store, settings):
    script = (
        "import sys; from connector.runs.settings import StoreSettings\n"
        "from connector.runs.store import RunStore\n"
        "with RunStore(StoreSettings.model_validate_json(sys.argv[1])).writer(): print(flush=True); input()"
    )
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", script, settings.model_dump_json()], **pipes) as holder:
        assert holder.stdout.readline()
        with pytest.raises(BusyError), store.writer():
            pass
        holder.kill()
    with store.writer(wait=10) as lock:
        assert lock.is_held()
        with pytest.raises(BusyError), store.writer():
            pass


def test_a_lock_knows_that_postgres_has_dropped_it(postgres):
    with RunStore(StoreSettings(url=postgres)) as store, store.writer() as lock:
        store.database.rows(
            text("SELECT pg_terminate_backend(pid, 5000) FROM pg_locks WHERE locktype = 'advisory'")
        )
        assert not lock.is_held()
        assert not lock.is_held()


def test_tokens_and_sessions_expire_and_end(store):
    store.tokens.add("lis", "integrator", "d1")
    store.tokens.add("old", "admin", "d2", expires=now() - HOUR)
    assert (store.tokens.find("d1").role, store.tokens.find("d2")) == ("integrator", None)
    with pytest.raises(InputError, match="there is a token"):
        store.tokens.add("lis", "admin", "d3")
    assert store.tokens.revoke("lis")
    assert store.tokens.find("d1") is None

    store.users.add("desk", "viewer", "hash")
    store.sessions.start("current", "desk", now() + HOUR)
    store.sessions.start("expired", "desk", now() - HOUR)
    assert (store.sessions.user("current").name, store.sessions.user("expired")) == ("desk", None)
    assert store.users.change("desk", password_hash="other")
    assert (store.users.find("desk").role, store.sessions.user("current")) == ("viewer", None)


def test_a_breakdown_stands_once_and_can_end_early(store):
    down = Downtime(machine="L1", start=b.at(0), end=b.at(3))
    for span in (down, down, down.replace(start=b.at(2))):
        store.breakdowns.add(span, "run")
    assert store.breakdowns.end("L2", b.at(1)) == 0
    assert store.breakdowns.end("L1", b.at(1)) == 1
    assert store.breakdowns.since(b.at(0)) == [down.replace(end=b.at(1)), down.replace(start=b.at(2))]


def test_an_order_has_one_hold_and_it_expires(store):
    changes = (Change(before=None, after=b.appointment("a", 0)),)
    one, two = (
        StoredOffer(id=n, order=b.course(), changes=changes, costs=("x",), expires=now()) for n in "12"
    )
    store.offers.add([one, two])
    assert store.offers.get("1") == one
    store.offers.hold(one, now() + HOUR)
    held = store.offers.hold(two, now() + HOUR)
    assert store.offers.held() == [held]
    store.offers.hold(two, now() - HOUR)
    assert store.offers.held() == []


def test_the_journal_keeps_what_recovery_needs(store):
    store.journal.advance(store.journal.open("done", "{}"), "written", "[]")
    store.journal.open("interrupted", "{}")
    store.journal.close("done")
    store.journal.purge(now() + HOUR)
    assert store.journal.of_run("done") == []
    assert store.journal.unclosed_runs() == ["interrupted"]
    assert store.journal.is_unsettled("interrupted")


def test_a_file_that_is_no_database_is_named(tmp_path):
    (tmp_path / "x.db").write_text("not a database, " * 100)
    with pytest.raises(StoreError, match=r"x\.db cannot be used"):
        RunStore(StoreSettings(path=tmp_path / "x.db"))


@pytest.mark.parametrize(
    ("model", "fields", "fix"),
    [
        (StoreSettings, {"url": "postgresql://user:secret@db/fractio"}, "keep the password out"),
        (StoreSettings, {"url": "mysql://db/fractio"}, "postgresql://"),
        (JobSettings, {"nightly": "25:00"}, "local time"),
        (JobSettings, {"nightly": 22}, "local time"),
        (JobSettings, {"webhook": "file:///tmp/x"}, "https://"),
    ],
)
def test_bad_settings_name_the_fix(model, fields, fix):
    with pytest.raises(ValidationError, match=fix):
        model(**fields)


def test_tasks_entries_and_figures_come_back_as_they_were_stored(store):
    cause = Cause(kind="tell", due=b.at(0), changes=[Change(before=None, after=b.appointment("a", 1))])
    with store.tasks.in_turn():
        store.tasks.settle({}, {"call p": cause}, ())
    (task,) = store.tasks.open()
    closed = store.tasks.answer(task.number, "phoned", "user:a", "Très bien")
    assert (closed.cause, closed.notes[0].text, store.tasks.standing()) == (cause, "Très bien", {})

    entry = {"kind": "pause", "patient": "p"}
    stored = StoredEntry(id="run", patient="p", course=None, entry=entry, actor="user:a", entered=now())
    store.entries.add(stored)
    assert store.entries.all() == [stored]

    course, day = (
        CourseFigures("2025-01", "A", "standard", 2, True, None),
        MachineDay("L1", b.MONDAY, 540, 12),
    )
    for _ in range(2):
        store.figures.put_courses({"key": course})
        store.figures.put_days([day])
    assert (store.figures.courses(), store.figures.days(), store.runs.last_change()) == (
        [course],
        [day],
        None,
    )
