"""The config's [import] section: how the clinic's tables name and spell things."""

from typing import Literal

from pydantic import Field, field_validator

from connector.files.cells.values import DateOrder
from engine.model import Frozen

OrderColumn = Literal[
    "order", "patient", "protocol", "ordered_on", "patient_name", "phone", "available", "status", "priority",
    "modality", "fractions", "delivered", "last_delivered", "first_minutes", "later_minutes", "not_before",
    "target", "follows", "machines", "preferred_site", "preferred_time", "setup_minutes", "beam_minutes",
    "teardown_minutes", "pet", "oncologist", "excluded_machines", "preferred_machine", "latest_start",
    "emergency", "referred_on", "decided_on", "same_visit_as", "max_days", "max_extra_days", "scanned_on",
    "approved_on", "needs", "chemotherapy",
]  # fmt: skip
AppointmentColumn = Literal[
    "appointment", "patient", "patient_name", "phone", "order", "machine", "date", "start", "end", "minutes",
    "kind", "status",
]  # fmt: skip
ProtocolColumn = Literal[
    "protocol", "modality", "priority", "fractions", "first_minutes", "later_minutes", "pre_treatment_days",
    "target_days", "start_weekdays", "cadence", "weekdays", "max_per_day", "min_hours_apart", "min_per_week",
    "max_gap_days", "max_boost_gap_days", "preferred_machines", "allowed_machines", "setup_minutes",
    "beam_minutes", "teardown_minutes", "pet", "excluded_machines", "every_days", "hours", "planned_break",
    "break_after_fractions", "break_days", "preferred_per_week", "max_days", "max_extra_days",
    "machine_minutes", "steps", "pre_treatment_from", "needs", "needs_approval", "chemotherapy",
    "in_working_days",
]  # fmt: skip
Headings = str | tuple[str, ...]
Meanings = dict[str, str | int | float | bool]


class Spelling(Frozen):
    encoding: str | None = None
    """The code page of CSV files that are not Unicode, such as cp1252."""
    date_order: DateOrder | None = None
    """How to read 03/04/2030. Needed unless another date in the file shows the order."""
    decimal_mark: Literal[".", ","] | None = None
    """How to read 1,000 and 1.000. Other numbers need no setting."""
    empty: tuple[str, ...] = ()
    """Texts that stand for an empty cell, such as NULL."""

    @field_validator("encoding")
    @classmethod
    def _known(cls, name: str | None) -> str | None:
        try:
            "a".encode(name or "utf-8")
        except (LookupError, ValueError):
            raise ValueError(f"unknown encoding {name!r}: use a name such as cp1252") from None
        return name


class TableSettings(Spelling):
    sheet: str | None = None
    """The sheet to read, if several of a workbook's sheets have the columns."""
    ignore: tuple[str, ...] = ()
    """Headings of columns to pass over without a word, even if they look like a restriction."""


class OrderTable(TableSettings):
    columns: dict[OrderColumn, Headings] = Field(default_factory=dict)
    """The file's heading for each column that it names differently. The cells of several are joined."""
    values: dict[OrderColumn, Meanings] = Field(default_factory=dict)
    """For each column, what the file's own codes and free text mean. "" stands for an empty cell."""


class AppointmentTable(TableSettings):
    columns: dict[AppointmentColumn, Headings] = Field(default_factory=dict)
    """The file's heading for each column that it names differently."""
    values: dict[AppointmentColumn, Meanings] = Field(default_factory=dict)
    """For each column, what the file's own codes and free text mean."""


class ProtocolTable(TableSettings):
    columns: dict[ProtocolColumn, Headings] = Field(default_factory=dict)
    """The file's heading for each column that it names differently."""
    machines: dict[str, str] = Field(default_factory=dict)
    """For a machine's id, the heading of its column, where that is not the id."""
    minutes: dict[str, str] = Field(default_factory=dict)
    """For a linac's id, the heading of the column with its minutes, where that is not like `L1 minutes`."""
    minutes_sheet: str | None = None
    """A second sheet, with a row for each protocol and its minutes under each linac."""
    values: dict[Literal[ProtocolColumn, "machine"], Meanings] = Field(default_factory=dict)
    """For each column, what the file's own codes and free text mean. `machine` covers all columns that are
    headed by a machine's id, whose cells mean preferred, allowed or forbidden."""


class ImportSettings(Spelling):
    """How table files are read. A table's own section overrules the first four settings."""

    leading_zeros: Literal["doubt", "distinct"] = "doubt"
    """With "distinct", 417 and 00417 are two patients or orders. With "doubt", the new one is refused."""
    orders: OrderTable = OrderTable()
    """Tables of orders."""
    appointments: AppointmentTable = AppointmentTable()
    """Tables of existing appointments."""
    protocols: ProtocolTable = ProtocolTable()
    """Tables of protocols, `protocols_file` among them."""
