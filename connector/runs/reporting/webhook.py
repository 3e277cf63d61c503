"""Telling another system that a run failed or was blocked."""

import logging

from connector.errors import InputError
from connector.report.model import Report
from connector.runs.settings import JobSettings

log = logging.getLogger(__name__)

_TIMEOUT_SECONDS = 5
_TRIES = 3


def payload(report: Report) -> dict[str, object]:
    """Counts and fixed words only. Even the error is left out, as a server's answer may quote a resource."""
    run = report.run
    return {
        "text": f"Fractio, {report.clinic}: {run.kind} run {run.id}. {report.headline}",
        "clinic": report.clinic,
        "run": run.id,
        "kind": run.kind,
        "outcome": run.outcome,
        "verdict": report.verdict,
        "finished": run.finished.isoformat(timespec="seconds"),
        "written": run.written,
        "attention": len(report.attention),
    }


def notify(jobs: JobSettings, report: Report) -> None:
    """A webhook that cannot be reached is logged, and changes nothing about the run."""
    if jobs.webhook is None:
        return
    import httpx
    from tenacity import Retrying, stop_after_attempt, wait_exponential

    logging.getLogger("httpx").setLevel(logging.WARNING)  # it logs each address, and this one may be a secret
    try:
        address = jobs.webhook if isinstance(jobs.webhook, str) else jobs.webhook.reveal()
        headers = {"Authorization": f"Bearer {jobs.webhook_token.reveal()}"} if jobs.webhook_token else {}
        for attempt in Retrying(stop=stop_after_attempt(_TRIES), wait=wait_exponential(0.25), reraise=True):
            with attempt:
                answer = httpx.post(address, json=payload(report), headers=headers, timeout=_TIMEOUT_SECONDS)
                answer.raise_for_status()
    except httpx.HTTPStatusError as error:
        log.warning(
            "The webhook refused the news of run %s: HTTP %s", report.run.id, error.response.status_code
        )
    except (httpx.HTTPError, httpx.InvalidURL, UnicodeError, InputError) as error:
        cause = error if isinstance(error, InputError) else type(error).__name__
        log.warning("The webhook could not be told of run %s: %s", report.run.id, cause)
