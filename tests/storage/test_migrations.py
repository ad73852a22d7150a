from contextlib import closing

import pytest
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext
from alembic.script import ScriptDirectory

from nextprobe.problems import Conflict
from nextprobe.storage.database import Database
from nextprobe.storage.migrate import REVISIONS, alembic_config, migrate
from nextprobe.storage.tables import metadata

# Alembic's comparison leaves out collations and the conditions of indexes.
CATALOGUE = {
    True: "SELECT indexdef FROM pg_indexes WHERE schemaname = 'public' UNION "
    "SELECT table_name || column_name || collation_name FROM information_schema.columns"
    " WHERE table_schema = 'public' AND collation_name IS NOT NULL",
    False: "SELECT sql FROM sqlite_master WHERE type = 'index' UNION "
    "SELECT name || (sql LIKE '%WITHOUT ROWID%') || (sql LIKE '%AUTOINCREMENT%')"
    " FROM sqlite_master",
}


@pytest.fixture
def database(database_url):
    with closing(Database(database_url)) as opened:
        migrate(opened)
        yield opened


def test_migrations_build_the_declared_tables(database):
    with database.write() as db:
        assert compare_metadata(MigrationContext.configure(db.connection), metadata) == []
        migrated = set(db.rows(CATALOGUE[db.is_postgres]))
        metadata.drop_all(db.connection)
        metadata.create_all(db.connection)
        assert set(db.rows(CATALOGUE[db.is_postgres])) == migrated


def test_the_known_revisions_are_those_of_the_scripts(database):
    with database.read() as db:
        scripts = ScriptDirectory.from_config(alembic_config(db)).walk_revisions()
        assert tuple(script.revision for script in scripts)[::-1] == REVISIONS


def test_a_newer_schema_is_refused(database):
    with database.write() as db:
        db.run("UPDATE alembic_version SET version_num = '9999'")
    with pytest.raises(Conflict, match="schema 9999, from a newer release"):
        migrate(database)
