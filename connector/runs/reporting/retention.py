"""Removing patient data once its retention period is over."""

import logging
from datetime import datetime, timedelta

from connector.config import Config
from connector.runs.reporting.publish import FORMATS, report_path
from connector.runs.store import RunStore
from connector.runs.store.database import now

log = logging.getLogger(__name__)

_OFFERS_KEPT = timedelta(days=1)


def purge(config: Config, store: RunStore, moment: datetime | None = None) -> int:
    """Counts the runs that lose their report. Their summaries stay."""
    moment = moment or now()
    cutoff = moment - timedelta(days=config.store.retention_days)
    expired = [run_id for run_id in store.runs.expired(cutoff) if _remove_files(config, run_id)]
    store.runs.purge(expired)
    store.journal.purge(cutoff)
    store.offers.purge(moment - _OFFERS_KEPT)
    store.audit.purge(moment - timedelta(days=config.store.audit_days))
    sections = (store.decisions, store.entries, store.tasks, store.figures)
    if sum(section.purge(cutoff) for section in sections) or expired:
        store.database.scrub()
    return len(expired)


def _remove_files(config: Config, run_id: str) -> bool:
    try:
        for path in (report_path(config, run_id, form) for form in FORMATS):
            path.unlink(missing_ok=True)
            path.with_name(f"{path.name}.part").unlink(missing_ok=True)
    except OSError as error:
        log.warning("The expired report %s could not be removed: %s", error.filename, error.strerror)
        return False
    return True
