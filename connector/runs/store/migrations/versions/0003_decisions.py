"""What people decide at run time: the waivers that they accept, and the hours that they change."""

import sqlalchemy as sa
from alembic import op

revision = "0003"
down_revision = "0002"


def upgrade() -> None:
    op.create_table(
        "decisions",
        sa.Column("id", sa.Text, nullable=False),
        sa.Column("option", sa.Text, nullable=False),
        sa.Column("course", sa.Text),
        sa.Column("text", sa.Text, nullable=False),
        sa.Column("waivers", sa.JSON, nullable=False),
        sa.Column("actor", sa.Text, nullable=False),
        sa.Column("reason", sa.Text, nullable=False),
        sa.Column("accepted", sa.DateTime, nullable=False),
        sa.Column("withdrawn", sa.DateTime),
        sa.Column("lapsed", sa.DateTime),
        sa.PrimaryKeyConstraint("id", name="pk_decisions"),
    )
    op.create_table(
        "special_hours",
        sa.Column("number", sa.Integer, nullable=False),
        sa.Column("id", sa.Text, nullable=False),
        sa.Column("entry", sa.JSON, nullable=False),
        sa.Column("ended_by", sa.Text),
        sa.Column("last_day", sa.Date),
        sa.PrimaryKeyConstraint("number", name="pk_special_hours"),
        sa.UniqueConstraint("id", name="uq_special_hours_id"),
    )
