"""The booking desk: tasks, figures by month, and breakdowns that are changed or have no known end."""

import sqlalchemy as sa
from alembic import op

revision = "0005"
down_revision = "0004"


def upgrade() -> None:
    op.add_column("breakdowns", sa.Column("is_open", sa.Boolean))
    op.add_column("breakdowns", sa.Column("replaced_by", sa.Text))
    op.create_table(
        "tasks",
        sa.Column("number", sa.Integer, nullable=False),
        sa.Column("key", sa.Text),
        sa.Column("cause", sa.JSON, nullable=False),
        sa.Column("version", sa.Integer, nullable=False),
        sa.Column("notes", sa.JSON, nullable=False),
        sa.Column("created", sa.DateTime, nullable=False),
        sa.Column("taken_by", sa.Text),
        sa.Column("taken", sa.DateTime),
        sa.Column("closed_by", sa.Text),
        sa.Column("closed", sa.DateTime),
        sa.PrimaryKeyConstraint("number", name="pk_tasks"),
        sa.UniqueConstraint("key", name="uq_tasks_key"),
        sqlite_autoincrement=True,
    )
    op.create_table(
        "course_figures",
        sa.Column("number", sa.Integer, nullable=False),
        sa.Column("key", sa.Text),
        sa.Column("lapsed", sa.DateTime),
        sa.Column("month", sa.Text, nullable=False),
        sa.Column("priority", sa.Text, nullable=False),
        sa.Column("protocol", sa.Text, nullable=False),
        sa.Column("wait", sa.Integer),
        sa.Column("within_target", sa.Boolean),
        sa.Column("prolongation", sa.Integer),
        sa.PrimaryKeyConstraint("number", name="pk_course_figures"),
        sa.UniqueConstraint("key", name="uq_course_figures_key"),
    )
    op.create_table(
        "machine_days",
        sa.Column("machine", sa.Text, nullable=False),
        sa.Column("day", sa.Date, nullable=False),
        sa.Column("available", sa.Integer, nullable=False),
        sa.Column("booked", sa.Integer, nullable=False),
        sa.PrimaryKeyConstraint("machine", "day", name="pk_machine_days"),
    )
