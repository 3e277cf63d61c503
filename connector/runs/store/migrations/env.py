"""Alembic's entry point. The run store opens the connection and its transaction."""

from alembic import context

from connector.runs.store.tables import metadata

context.configure(
    connection=context.config.attributes["connection"], target_metadata=metadata, render_as_batch=True
)
with context.begin_transaction():
    context.run_migrations()
