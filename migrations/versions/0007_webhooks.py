"""Webhooks, the events that wait for each, and the pools that were announced as silent."""

import sqlalchemy as sa
from alembic import op

revision = "0007"
down_revision = "0006"

_SERIAL = sa.BigInteger().with_variant(sa.Integer(), "sqlite")


def upgrade() -> None:
    op.create_table(
        "webhooks",
        sa.Column("id", sa.Integer(), primary_key=True),
        sa.Column("name", sa.Text()),
        sa.Column("url", sa.Text(), nullable=False),
        sa.Column("secret", sa.Text()),
        sa.Column("types", sa.Text()),
        sa.Column("pools", sa.Text()),
        sa.Column("old_news", sa.Boolean(), nullable=False),
        sa.Column("created_at", sa.Double(), nullable=False),
        sa.Column("due_at", sa.Double(), nullable=False),
        sa.Column("claim", sa.Text()),
        sa.Column("failures", sa.Integer(), nullable=False),
        sa.Column("quiet_for", sa.Double(), nullable=False),
        sa.Column("delivered_at", sa.Double()),
        sa.Column("failing_since", sa.Double()),
        sa.Column("error", sa.Text()),
        sqlite_autoincrement=True,
    )
    op.create_table(
        "deliveries",
        sa.Column(
            "webhook",
            sa.Integer(),
            sa.ForeignKey("webhooks.id", ondelete="CASCADE"),
            primary_key=True,
        ),
        sa.Column("event", _SERIAL, sa.ForeignKey("events.id"), primary_key=True),
        sa.Column("due_at", sa.Double(), nullable=False, server_default="0"),
        sa.Column("attempts", sa.Integer(), nullable=False, server_default="0"),
        sa.Column("attempted_at", sa.Double()),
        sa.Column("error", sa.Text()),
    )
    op.create_index("deliveries_by_event", "deliveries", ["event"])
    failed = sa.text("attempts > 0")
    op.create_index(
        "failed_deliveries",
        "deliveries",
        ["webhook", "event"],
        sqlite_where=failed,
        postgresql_where=failed,
    )
    op.create_table(
        "silent_pools",
        sa.Column(
            "pool", sa.Integer(), sa.ForeignKey("pools.id", ondelete="CASCADE"), primary_key=True
        ),
        sa.Column("last_report_at", sa.Double()),
    )
