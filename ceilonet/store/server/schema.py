"""Upgrades of the database schema, and the granting of read access to the views."""

from pathlib import Path

from sqlalchemy import Connection, Engine

from ceilonet.model.errors import CeilonetError
from ceilonet.model.flags import Flag
from ceilonet.store.server.database import Lock, lock, quoted, run, run_script

_HERE = Path(__file__).parents[1]
#: The migrations lie inside the package in a wheel, and at the top level in a checkout.
MIGRATIONS = (
    _HERE / "migrations" if (_HERE / "migrations").is_dir() else _HERE.parents[1] / "migrations"
)
#: Schema revisions are numbered files, so the newest is known without loading Alembic.
REVISIONS = sorted(path.name[:4] for path in (MIGRATIONS / "versions").glob("[0-9]*.py"))


class SchemaError(CeilonetError):
    """The database's schema belongs to another release of ceilonet."""


class NewerSchemaError(SchemaError):
    """The database's schema belongs to a later release of ceilonet."""


def revision(connection: Connection) -> str | None:
    if run(connection, "SELECT to_regclass('ceilonet_store.alembic_version')").scalar() is None:
        return None
    stored: str | None = run(connection, "SELECT * FROM ceilonet_store.alembic_version").scalar()
    if stored is not None and stored not in REVISIONS:
        raise NewerSchemaError(
            f"the database has schema {stored}, newer than this release's {REVISIONS[-1]}: "
            "upgrade ceilonet"
        )
    return stored


def require_current(connection: Connection) -> None:
    if (stored := revision(connection)) != REVISIONS[-1]:
        state = f"has the older schema {stored}" if stored else "has no ceilonet tables yet"
        raise SchemaError(f"the database {state}: run 'ceilonet db upgrade' or start the daemon")


def require_readable(connection: Connection) -> None:
    """Raise SchemaError unless the schema is current, using only a read-only role's rights."""
    exists = run(connection, "SELECT to_regnamespace('ceilonet_read')").scalar()
    stored = exists and run(connection, "SELECT * FROM ceilonet_read.alembic_version").scalar()
    if stored != REVISIONS[-1]:
        raise SchemaError(
            f"its schema is not {REVISIONS[-1]}: site and daemon need the same release"
        )


def migrate(connection: Connection, to: str) -> None:
    from alembic import command, config

    run(connection, "CREATE SCHEMA IF NOT EXISTS ceilonet_store")
    settings = config.Config(attributes={"connection": connection})
    settings.set_main_option("script_location", str(MIGRATIONS).replace("%", "%%"))
    command.upgrade(settings, to)


def views_script() -> str:
    """Return the SQL that creates or replaces the current views and the function `flag_names`."""
    names = ",".join(
        f"CASE WHEN bits & {flag:d} > 0 THEN '{name.lower()}' END"
        for name, flag in Flag.__members__.items()
    )
    return f"""
        CREATE OR REPLACE FUNCTION ceilonet_store.flag_names(bits integer) RETURNS text[]
        LANGUAGE sql IMMUTABLE PARALLEL SAFE AS $$ SELECT array_remove(ARRAY[{names}], NULL) $$;
    """ + Path(__file__).with_name("views.sql").read_text(encoding="utf-8")


def upgrade(engine: Engine, always_views: bool = False) -> tuple[str | None, str]:
    """Migrate the tables and apply the views in one transaction; return the old and new revision.

    Replacing a view waits for the queries on it. A current database is therefore left alone, unless
    `always_views` is set.
    """
    with engine.begin() as connection:
        lock(connection, Lock.SCHEMA)
        before = revision(connection)
        if before != REVISIONS[-1] or always_views:
            readers = _readers(connection)
            migrate(connection, REVISIONS[-1])
            run_script(connection, views_script())
            for role in readers:
                _grant_views(connection, role)
    return before, REVISIONS[-1]


def _readers(connection: Connection) -> list[str]:
    sql = """
        SELECT grantee::regrole::text FROM pg_class, aclexplode(relacl)
        WHERE oid = to_regclass('mlh') AND privilege_type = 'SELECT'
            AND grantee NOT IN (relowner, 0)
    """
    return list(run(connection, sql).scalars())


def views(connection: Connection) -> list[str]:
    """Return the names of the views on the private tables that the tables' owner also owns."""
    sql = """
        SELECT DISTINCT v.oid::regclass::text
        FROM pg_class v JOIN pg_rewrite r ON r.ev_class = v.oid
        JOIN pg_depend d ON d.objid = r.oid JOIN pg_class t ON t.oid = d.refobjid
        WHERE v.relkind = 'v' AND v.relowner = t.relowner AND t.oid <> v.oid
            AND t.relnamespace = to_regnamespace('ceilonet_store')
        ORDER BY 1
    """
    return list(run(connection, sql).scalars())


def _grant_views(connection: Connection, role_sql: str) -> None:
    run_script(connection, f"GRANT USAGE ON SCHEMA ceilonet_read TO {role_sql}")
    run_script(connection, f"GRANT SELECT ON {', '.join(views(connection))} TO {role_sql}")


def add_reader(connection: Connection, role: str) -> bool:
    """Let a role read the views and nothing else. Return whether the role had to be created."""
    new = run(connection, "SELECT FROM pg_roles WHERE rolname = :role", role=role).first() is None
    if new:
        run_script(connection, f"CREATE ROLE {quoted(role)} LOGIN")
    _grant_views(connection, quoted(role))
    return new
