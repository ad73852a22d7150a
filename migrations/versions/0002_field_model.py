"""Effort, retirement, and the pool settings for checks that miss and repairs that fail."""

from typing import Any

import sqlalchemy as sa
from alembic import op

revision = "0002"
down_revision = "0001"


def upgrade() -> None:
    _add(
        "components",
        sa.Column("effort", sa.Double(), nullable=False, server_default="1"),
        sa.Column("retired", sa.Boolean(), nullable=False, server_default=sa.false()),
        sa.Column("lease_stop_at", sa.Double()),
    )
    _add(
        "pools",
        sa.Column("close_when_clear", sa.Boolean(), nullable=False, server_default=sa.false()),
        sa.Column("alerts", sa.Text(), nullable=False, server_default="weighed"),
        sa.Column("sensitivity", sa.Double(), nullable=False, server_default="1"),
        sa.Column("repair_success", sa.Double(), nullable=False, server_default="1"),
        sa.Column("max_running", sa.Integer()),
        sa.Column("stop_in_blackout", sa.Boolean(), nullable=False, server_default=sa.false()),
        sa.Column("last_verdict_at", sa.Double()),
    )
    op.execute(
        "UPDATE pools SET last_verdict_at ="
        " (SELECT max(observed_at) FROM components WHERE components.pool = pools.id)"
    )


def _add(table: str, *columns: sa.Column[Any]) -> None:
    for column in columns:
        op.add_column(table, column)
