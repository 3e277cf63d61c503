"""The config as the rest of Fractio sees it."""

from pathlib import Path

from pydantic import Field

from connector.fhir.settings import FhirSettings
from connector.files.settings import ImportSettings
from connector.files.tables.row import RowProblem
from connector.runs.settings import JobSettings, StoreSettings
from connector.web.settings import ServiceSettings
from engine.model import Clinic, Frozen


class Config(Frozen):
    clinic: Clinic
    fhir: FhirSettings = Field(default_factory=FhirSettings)
    store: StoreSettings = Field(default_factory=StoreSettings)
    jobs: JobSettings = Field(default_factory=JobSettings)
    service: ServiceSettings = Field(default_factory=ServiceSettings)
    imports: ImportSettings = ImportSettings()
    path: Path | None = None
    """The file that it was loaded from."""
    protocols_file: Path | None = None
    """The table that some of the clinic's protocols came from."""
    problems: tuple[RowProblem, ...] = ()
    """The cells of that table that must be corrected. Their protocols are left out; the others go ahead."""
    unusable_protocols: dict[str, str] = Field(default_factory=dict)
    """For each protocol that is left out, the reason."""
    notes: tuple[str, ...] = ()
    """What else a person who checks the config should know."""
