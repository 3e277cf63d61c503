"""What a run must remember for the next: holds and absences leave no trace on the FHIR server."""

import sqlalchemy as sa
from alembic import op

revision = "0002"
down_revision = "0001"


def upgrade() -> None:
    op.create_table(
        "last_read",
        sa.Column("moment", sa.DateTime, nullable=False),
        sa.PrimaryKeyConstraint("moment", name="pk_last_read"),
    )
    op.create_table(
        "watched",
        sa.Column("appointment", sa.Text, nullable=False),
        sa.Column("start", sa.DateTime, nullable=False),
        sa.Column("cause", sa.Text, nullable=False),
        sa.PrimaryKeyConstraint("appointment", name="pk_watched"),
    )
