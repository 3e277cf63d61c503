"""Opens the configured server or folder."""

from connector.fhir.settings import FhirSettings
from connector.fhir.transport.server import Server


def connect(settings: FhirSettings) -> Server:
    """Nothing is read before the first use. Only the one in use is imported: httpx is slow to load."""
    if settings.url:
        from connector.fhir.transport.rest import RestServer

        return RestServer(settings)
    from connector.fhir.transport.folder import FolderServer

    return FolderServer(settings)
