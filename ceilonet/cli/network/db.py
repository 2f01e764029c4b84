"""`db` and `sql`: maintain and query the database."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from ceilonet.cli import common
from ceilonet.cli.common import DEFAULT_CONFIG, ConfigOption
from ceilonet.model.errors import CeilonetError

db_app = typer.Typer(help="Upgrade, back up, restore or prune the database.", no_args_is_help=True)


@db_app.command()
def upgrade(config: ConfigOption = DEFAULT_CONFIG) -> None:
    """Create the tables and views, or bring them up to date, as the daemon does at its start."""
    from ceilonet.store.server import database, schema

    with common.database_url(common.load_config(config), create=True) as url:
        before, after = schema.upgrade(database.engine(url), always_views=True)
    print(f"schema {after}: " + ("up to date" if before == after else "migrated"))


@db_app.command()
def grant(
    role: Annotated[str, typer.Argument(help="A PostgreSQL role; created if it does not exist.")],
    config: ConfigOption = DEFAULT_CONFIG,
) -> None:
    """Give a PostgreSQL role read-only access to the views."""
    from ceilonet.store.server import schema

    with common.transaction(config) as (connection, *_):
        created = schema.add_reader(connection, role)
    hint = " The role is new: give it a password with \\password in 'ceilonet sql'." * created
    common.echo(f"{role} can read the views.{hint}")


@db_app.command()
def prune(
    config: ConfigOption = DEFAULT_CONFIG,
    trust_clock: Annotated[
        bool, typer.Option("--trust-clock", help="Measure age by the system clock alone.")
    ] = False,
) -> None:
    """Apply the configured retention now to every station, and confirm a drop that is held back."""
    from ceilonet.store.lineage import retention

    loaded = common.load_config(config)
    with common.current_database(loaded, patience=None) as engine:
        with engine.begin() as connection:
            plan = retention.confirmed_plan(connection, loaded.retention.days, trust_clock)
            retention.record(connection, loaded.site, plan.policies)
        print(f"dropped: {', '.join(retention.drop(engine, plan)) or 'nothing'}")
    for message in plan.held_back:
        common.warn(message)


@db_app.command()
def backup(
    output: Annotated[Path, typer.Option("--output", "-o", help="The dump file to write.")],
    config: ConfigOption = DEFAULT_CONFIG,
) -> None:
    """Write a consistent dump of the database with pg_dump. The daemon can keep running."""
    from ceilonet.outputs.atomic import atomic_write
    from ceilonet.store import stations
    from ceilonet.store.server import database, schema, tools

    with common.database_url(common.load_config(config)) as url, atomic_write(output) as draft:
        if output.is_file() and output.stat().st_size:
            if not tools.is_dump(output):
                raise CeilonetError(f"{output}: the file is no dump, and is not replaced")
            with database.engine(url).connect() as connection:
                if not (schema.revision(connection) and stations.any_data(connection)):
                    raise CeilonetError(f"{output}: the database is empty, so this dump is kept")
        tools.require_own_session(url)
        draft.chmod(0o600)
        if tools.run("pg_dump", url, ["--format=custom", "--compress=1", f"--file={draft}"]):
            raise CeilonetError("pg_dump failed")
    common.echo(output)


@db_app.command()
def restore(
    dump: Annotated[Path, typer.Argument(exists=True, dir_okay=False, help="The backup file.")],
    config: ConfigOption = DEFAULT_CONFIG,
) -> None:
    """Load a backup into a database that has no ceilonet tables yet."""
    from ceilonet.store import changes, outbox
    from ceilonet.store.server import database, schema, tools

    with common.database_url(common.load_config(config), create=True) as url:
        with database.engine(url).connect() as connection:
            if schema.revision(connection):
                raise CeilonetError("this database is in use: restore into an empty one")
        tools.require_own_session(url)
        if not tools.restore(dump, url):
            raise CeilonetError(f"{dump}: pg_restore failed, and nothing was changed")
        revision = schema.upgrade(database.engine(url))[1]
        with database.engine(url).begin() as connection:
            outbox.skip_used_ids(connection)
            changes.interrupt(connection)
        print(f"restored; schema {revision}")


def sql(
    arguments: Annotated[
        list[str] | None,
        typer.Argument(metavar="[QUERY] [PSQL OPTIONS]", help="A query, or options for psql."),
    ] = None,
    config: ConfigOption = DEFAULT_CONFIG,
) -> None:
    """Open psql on the database, or run one query: ceilonet sql "SELECT * FROM mlh" --csv"""
    from ceilonet.store.server import tools

    options = tools.psql_options(arguments or [])
    if not sys.stdin.isatty():
        options.insert(0, "--set=ON_ERROR_STOP=1")
    with common.database_url(common.load_config(config)) as url:
        raise typer.Exit(int(tools.run("psql", url, options) != 0))
