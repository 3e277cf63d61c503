"""What people can decide: list the options, accept one, and withdraw a waiver."""

from datetime import date, datetime

from pydantic import TypeAdapter, ValidationError

from connector.config import Config
from connector.errors import InputError
from connector.report.model import Attention, Report
from connector.runs import pipeline
from connector.runs.errors import ConflictError
from connector.runs.request import LONGEST_COMMENT, RunRequest
from connector.runs.steps import Progress
from connector.runs.store import RunRecord, RunStore, local_actor, using_store
from connector.runs.store.decisions import Decision
from engine.model import Change

WAIT_SECONDS = 5
_CHANGES = TypeAdapter(tuple[Change, ...])
_RUNS_SEARCHED = 200


def options(config: Config, run_id: str | None = None, *, store: RunStore | None = None) -> list[Attention]:
    """What has options: in one run, or else as the last night and the runs since have left it."""
    with using_store(config.store, store) as store:
        records = [store.runs.get(run_id)] if run_id else _since_last_night(store)
        accepted = {decision.option for decision in store.decisions.standing()}
        found: dict[str, Attention] = {}
        settled: set[str | None] = set()
        was_repaired = False
        for record in records:
            items = store.documents.report(record.id, brief=True).attention
            for item in (item for item in items if item.options):
                if item.is_unplanned:
                    is_open = item.course not in settled and not (was_repaired and item.kind == "interrupted")
                else:
                    is_open = record is records[0]  # each run checks the whole clinic anew
                if is_open and accepted.isdisjoint(choice.id for choice in item.options):
                    found.setdefault(item.options[0].id, item)
            settled |= {item.course for item in items if item.is_unplanned}
            if record.written and record is not records[-1]:
                changes = _CHANGES.validate_json(store.documents.text(record.id, "changes"))
                settled |= {change.after.course for change in changes}
            was_repaired |= record.kind == "repair"
        return list(found.values())


def _since_last_night(store: RunStore) -> list[RunRecord]:
    """The newest first. A repair leaves new orders alone, so the night's options for those still stand."""
    records = store.runs.page(
        _RUNS_SEARCHED,
        kind=("nightly", "repair", "validate", "book", "accept", "enter"),
        outcome=("written", "incomplete", "unchanged", "checked"),
        purged=False,
    )
    records = [record for record in records if not record.undone_by]
    return records[: next((n + 1 for n, record in enumerate(records) if record.kind == "nightly"), None)]


def accept(
    config: Config,
    option: str,
    reason: str,
    *,
    actor: str | None = None,
    dry_run: bool = False,
    today: date | None = None,
    now: datetime | None = None,
    key: str | None = None,
    wait: float = WAIT_SECONDS,
    progress: Progress | None = None,
    store: RunStore | None = None,
) -> Report:
    """Check an option against fresh data, store its waiver and write its changes.

    If it no longer fits, the report's outcome is `stale`, and nothing is stored or written.
    """
    if not 0 < len(reason := reason.strip()) <= LONGEST_COMMENT:
        raise InputError(f"give the reason for accepting it, in at most {LONGEST_COMMENT:,} characters")
    try:
        request = RunRequest(
            kind="accept", option=option, reason=reason, dry_run=dry_run, today=today, now=now
        )
    except ValidationError as error:
        first = error.errors()[0]
        raise InputError(": ".join([*map(str, first["loc"]), first["msg"]])) from None
    return pipeline.run(config, request, actor=actor, key=key, wait=wait, progress=progress, store=store)


def waivers(config: Config, *, past: bool = False, store: RunStore | None = None) -> list[Decision]:
    """Those in force, the oldest first. `past` adds withdrawn ones, and those of finished courses."""
    with using_store(config.store, store) as store:
        return [d for d in store.decisions.all() if past or not (d.withdrawn or d.lapsed)]


def withdraw(
    config: Config,
    waiver: str,
    *,
    actor: str | None = None,
    wait: float = WAIT_SECONDS,
    store: RunStore | None = None,
) -> Decision:
    """The appointments stay, for the next run to mend or report. It waits for a run that is writing."""
    with using_store(config.store, store) as store:
        store.decisions.get(waiver)
        with store.writer(wait):
            if not store.decisions.withdraw(waiver, actor or local_actor()):
                raise ConflictError(f"waiver {waiver} is already withdrawn")
        return store.decisions.get(waiver)
