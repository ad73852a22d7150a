"""The first schema, with the pool `default`."""

import sqlalchemy as sa
from alembic import op

revision = "0001"
down_revision = None

SERIAL = sa.BigInteger().with_variant(sa.Integer(), "sqlite")
SORTED = sa.Text().with_variant(sa.Text(collation="C"), "postgresql")


def upgrade() -> None:
    op.create_table(
        "api_keys",
        sa.Column("id", sa.Integer(), nullable=False),
        sa.Column("name", sa.Text(), nullable=False),
        sa.Column("role", sa.Text(), nullable=False),
        sa.Column("pools", sa.Text(), nullable=True),
        sa.Column("token_hash", sa.Text(), nullable=False),
        sa.Column("created_at", sa.Double(), nullable=False),
        sa.Column("revoked_at", sa.Double(), nullable=True),
        sa.PrimaryKeyConstraint("id"),
        sa.UniqueConstraint("token_hash"),
        sqlite_autoincrement=True,
    )
    op.create_table(
        "audit",
        sa.Column("id", SERIAL, nullable=False),
        sa.Column("at", sa.Double(), nullable=False),
        sa.Column("actor", sa.Text(), nullable=False),
        sa.Column("action", sa.Text(), nullable=False),
        sa.Column("pool", sa.Text(), nullable=True),
        sa.Column("target", sa.Text(), nullable=True),
        sa.Column("detail", sa.Text(), nullable=False),
        sa.PrimaryKeyConstraint("id"),
        sqlite_autoincrement=True,
    )
    op.create_table(
        "components",
        sa.Column("key", sa.Integer(), autoincrement=False, nullable=False),
        sa.Column("id", SORTED, nullable=False),
        sa.Column("pool", sa.Integer(), nullable=False),
        sa.Column("address", sa.Text(), nullable=False),
        sa.Column("cost", sa.Double(), nullable=False),
        sa.Column("group", sa.Text(), nullable=True),
        sa.Column("max_interval", sa.Double(), nullable=True),
        sa.Column("paused", sa.Boolean(), nullable=False),
        sa.Column("created_at", sa.Double(), nullable=False),
        sa.Column("profile_kind", sa.SmallInteger(), nullable=False),
        sa.Column("profile_time", sa.Double(), nullable=True),
        sa.Column("profile_value", sa.Double(), nullable=True),
        sa.Column("profile_table", sa.LargeBinary(), nullable=True),
        sa.Column("observed_at", sa.Double(), nullable=True),
        sa.Column("abnormal", sa.Boolean(), nullable=False),
        sa.Column("under_repair", sa.Boolean(), nullable=False),
        sa.Column("repaired_at", sa.Double(), nullable=True),
        sa.Column("failures", sa.Integer(), nullable=False),
        sa.Column("failed_at", sa.Double(), nullable=True),
        sa.Column("requested_at", sa.Double(), nullable=True),
        sa.Column("alert_at", sa.Double(), nullable=True),
        sa.Column("alert_severity", sa.SmallInteger(), nullable=False),
        sa.Column("lease_secret", sa.BigInteger(), nullable=False),
        sa.Column("leased_at", sa.Double(), nullable=True),
        sa.Column("lease_expires_at", sa.Double(), nullable=True),
        sa.Column("lease_probe", sa.Text(), nullable=True),
        sa.Column("probes", sa.Integer(), nullable=False),
        sa.Column("hits", sa.Integer(), nullable=False),
        sa.Column("evidence", sa.LargeBinary(), nullable=True),
        sa.Column("labels", sa.Text(), nullable=True),
        sa.Column("expected_ports", sa.Text(), nullable=True),
        sa.Column("address_key", sa.Text(), nullable=False),
        sa.Column("id_key", sa.Text(), nullable=True),
        sa.Column("prefix_length", sa.SmallInteger(), nullable=True),
        sa.PrimaryKeyConstraint("key"),
        sa.UniqueConstraint("id"),
    )
    op.create_index("components_by_address", "components", ["address_key"], unique=False)
    op.create_index(
        "components_by_id_key",
        "components",
        ["id_key"],
        unique=False,
        sqlite_where=sa.text("id_key IS NOT NULL"),
        postgresql_where=sa.text("id_key IS NOT NULL"),
    )
    op.create_index(
        "components_by_prefix",
        "components",
        ["prefix_length"],
        unique=False,
        sqlite_where=sa.text("prefix_length IS NOT NULL"),
        postgresql_where=sa.text("prefix_length IS NOT NULL"),
    )
    op.create_table(
        "journal",
        sa.Column("revision", SERIAL, autoincrement=False, nullable=False),
        sa.Column("nonce", sa.BigInteger(), nullable=False),
        sa.Column("components", sa.LargeBinary(), nullable=False),
        sa.Column("others", sa.Text(), nullable=False),
        sa.PrimaryKeyConstraint("revision"),
    )
    op.create_table(
        "pools",
        sa.Column("id", sa.Integer(), nullable=False),
        sa.Column("name", sa.Text(), nullable=False),
        sa.Column("slot", sa.Double(), nullable=False),
        sa.Column("budget", sa.Integer(), nullable=False),
        sa.Column("policy", sa.Text(), nullable=False),
        sa.Column("peak", sa.Integer(), nullable=True),
        sa.Column("max_interval", sa.Double(), nullable=True),
        sa.Column("repair", sa.Text(), nullable=False),
        sa.Column("paused", sa.Boolean(), nullable=False),
        sa.Column("blackouts", sa.Text(), nullable=False),
        sa.Column("leased_at", sa.Double(), nullable=False),
        sa.Column("leased", sa.Integer(), nullable=False),
        sa.Column("leased_flagged", sa.Integer(), nullable=False),
        sa.Column("expired_leases", sa.BigInteger(), nullable=False),
        sa.Column("last_report_at", sa.Double(), nullable=True),
        sa.PrimaryKeyConstraint("id"),
        sa.UniqueConstraint("name"),
        sqlite_autoincrement=True,
    )
    op.create_table(
        "alerts",
        sa.Column("component", sa.Integer(), nullable=False),
        sa.Column("fingerprint", SORTED, nullable=False),
        sa.Column("raised_at", sa.Double(), nullable=False),
        sa.Column("source", sa.Text(), nullable=False),
        sa.Column("severity", sa.SmallInteger(), nullable=False),
        sa.Column("title", sa.Text(), nullable=False),
        sa.ForeignKeyConstraint(["component"], ["components.key"], ondelete="CASCADE"),
        sa.PrimaryKeyConstraint("component", "fingerprint"),
        sqlite_with_rowid=False,
    )
    op.create_table(
        "findings",
        sa.Column("id", SERIAL, nullable=False),
        sa.Column("component", sa.Integer(), nullable=False),
        sa.Column("began_after", sa.Double(), nullable=True),
        sa.Column("detected_at", sa.Double(), nullable=False),
        sa.Column("last_seen_at", sa.Double(), nullable=False),
        sa.Column("sightings", sa.Integer(), nullable=False),
        sa.Column("sensor", sa.Text(), nullable=True),
        sa.Column("detail", sa.Text(), nullable=True),
        sa.Column("proposed_ports", sa.Text(), nullable=True),
        sa.Column("closed_at", sa.Double(), nullable=True),
        sa.Column("closed_by", sa.Text(), nullable=True),
        sa.Column("note", sa.Text(), nullable=True),
        sa.ForeignKeyConstraint(["component"], ["components.key"], ondelete="CASCADE"),
        sa.PrimaryKeyConstraint("id"),
        sqlite_autoincrement=True,
    )
    op.create_index("findings_by_component", "findings", ["component"], unique=False)
    op.create_index(
        "findings_open",
        "findings",
        ["component"],
        unique=True,
        sqlite_where=sa.text("closed_at IS NULL"),
        postgresql_where=sa.text("closed_at IS NULL"),
    )
    op.create_index(
        "findings_open_by_id",
        "findings",
        ["id"],
        unique=False,
        sqlite_where=sa.text("closed_at IS NULL"),
        postgresql_where=sa.text("closed_at IS NULL"),
    )
    op.create_table(
        "observations",
        sa.Column("component", sa.Integer(), nullable=False),
        sa.Column("observed_at", sa.Double(), nullable=False),
        sa.Column("state", sa.SmallInteger(), nullable=False),
        sa.Column("report_id", SORTED, nullable=False),
        sa.Column("sensor", sa.Text(), nullable=True),
        sa.Column("detail", sa.Text(), nullable=True),
        sa.Column("received_at", sa.Double(), nullable=False),
        sa.Column("reported_by", sa.Text(), nullable=False),
        sa.ForeignKeyConstraint(["component"], ["components.key"], ondelete="CASCADE"),
        sa.PrimaryKeyConstraint("component", "observed_at", "state", "report_id"),
        sqlite_with_rowid=False,
    )
    op.create_index(
        "observations_by_report_id",
        "observations",
        ["component", "report_id"],
        unique=True,
        sqlite_where=sa.text("report_id <> ''"),
        postgresql_where=sa.text("report_id <> ''"),
    )
    op.create_table(
        "priors",
        sa.Column("pool", sa.Integer(), nullable=False),
        sa.Column("group", sa.Text(), nullable=False),
        sa.Column("parameters", sa.LargeBinary(), nullable=True),
        sa.Column("reports", sa.BigInteger(), nullable=False),
        sa.Column("refit_at", sa.BigInteger(), nullable=False),
        sa.ForeignKeyConstraint(["pool"], ["pools.id"], ondelete="CASCADE"),
        sa.PrimaryKeyConstraint("pool", "group"),
    )
    op.create_table(
        "unmatched",
        sa.Column("pool", sa.Integer(), nullable=False),
        sa.Column("scope", sa.Text(), nullable=False),
        sa.Column("address", sa.Text(), nullable=False),
        sa.Column("records", sa.BigInteger(), nullable=False),
        sa.Column("source", sa.Text(), nullable=False),
        sa.Column("last_seen_at", sa.Double(), nullable=False),
        sa.ForeignKeyConstraint(["pool"], ["pools.id"], ondelete="CASCADE"),
        sa.PrimaryKeyConstraint("pool", "scope", "address"),
        sqlite_with_rowid=False,
    )
    op.execute(
        "INSERT INTO pools (name, slot, budget, policy, repair, paused, blackouts, leased_at,"
        " leased, leased_flagged, expired_leases)"
        " VALUES ('default', 300, 10, 'whittle', 'immediate', false, '[]', 0, 0, 0, 0)"
    )
    first_revision = sa.text("INSERT INTO journal VALUES (0, :nonce, :nothing, '[]')")
    op.execute(first_revision.bindparams(nonce=0, nothing=b""))
