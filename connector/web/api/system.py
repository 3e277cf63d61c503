"""Watching the service."""

from flask import Response
from prometheus_client import CONTENT_TYPE_PLAIN_0_0_4
from werkzeug.exceptions import ServiceUnavailable

from connector.web.api.route import Router
from connector.web.api.shapes import AuditPage, AuditQuery, Health
from connector.web.messages.query import paged
from connector.web.service import public_url, service

router = Router("Service", "/v1")


@router.add("GET", "/health", role=None, is_probe=True)
def health() -> Health:
    """Tell whether the process answers.

    For a liveness probe. It checks nothing else.
    """
    return Health()


@router.add("GET", "/ready", role=None, is_probe=True, errors={503: "The run store or the worker is down."})
def ready() -> Health:
    """Tell whether the service can work.

    For a readiness probe: the run store answers and the worker is alive. The FHIR server is not asked, since
    reports must stay readable while it is down.
    """
    service().store.ping()
    if not service().worker.is_alive():
        raise ServiceUnavailable("the worker has stopped: restart the service")
    return Health()


@router.add("GET", "/metrics", role="viewer", answers={"text/plain": str})
def metrics() -> Response:
    """Get Prometheus metrics.

    `fractio_last_good_run_timestamp_seconds` is the one to alert on.
    """
    return Response(service().metrics.exposition(), content_type=CONTENT_TYPE_PLAIN_0_0_4)


@router.add("GET", "/audit", role="admin", example="action=view&limit=20")
def list_audit(query: AuditQuery) -> AuditPage:
    """Read the audit trail.

    Who ran, approved and viewed what.
    """
    entries, following = paged(service().store.audit.page, query)
    return AuditPage(entries=entries, next=following and public_url(following))
