"""Alembic's entry point. `ceilonet db upgrade` hands it a connection that holds the lock."""

from alembic import context

context.configure(
    connection=context.config.attributes["connection"], version_table_schema="ceilonet_store"
)
with context.begin_transaction():
    context.run_migrations()
