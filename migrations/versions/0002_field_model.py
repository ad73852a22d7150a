"""Unequal checks, and learning from repeats, alerts, labels and groups."""

import struct
import zlib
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
        sa.Column("began_at", sa.Double()),
        sa.Column("streak", sa.SmallInteger(), nullable=False, server_default="0"),
        sa.Column("untaught", sa.Boolean(), nullable=False, server_default=sa.false()),
        sa.Column("left_over", sa.Double(), nullable=False, server_default="0"),
        sa.Column("unseen_time", sa.Double(), nullable=False, server_default="0"),
        sa.Column("alert_kind", sa.Text()),
        sa.Column("alert_worth", sa.Double(), nullable=False, server_default="0"),
        sa.Column("alert_span", sa.Double(), nullable=False, server_default="0"),
        sa.Column("alert_weighed", sa.Boolean(), nullable=False, server_default=sa.false()),
        sa.Column("past_alerts", sa.Double(), nullable=False, server_default="0"),
        sa.Column("past_time", sa.Double(), nullable=False, server_default="0"),
        sa.Column("quiet_time", sa.Double(), nullable=False, server_default="0"),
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
    # Any hit but a component's first may have repeated a finding that nobody had fixed.
    op.execute("UPDATE components SET streak = -100 WHERE hits > 1")
    op.execute("UPDATE components SET streak = 1 WHERE hits <= 1 AND abnormal")
    _move_priors()


def _move_priors() -> None:
    """A pool's prior keeps its values. A group's becomes a factor on the pool's mean."""
    learned = op.create_table(
        "learned",
        sa.Column("pool", sa.Integer(), nullable=False),
        sa.Column("kind", sa.Text(), nullable=False),
        sa.Column("name", sa.Text(), nullable=False),
        sa.Column("record", sa.LargeBinary(), nullable=False),
        sa.ForeignKeyConstraint(["pool"], ["pools.id"], ondelete="CASCADE"),
        sa.PrimaryKeyConstraint("pool", "kind", "name"),
    )
    query = 'SELECT pool, "group", parameters, reports FROM priors WHERE parameters IS NOT NULL'
    priors = op.get_bind().execute(sa.text(query)).all()
    records = []
    for pool, _, values, reports in (row for row in priors if not row.group and row.reports):
        mean, cycle = struct.unpack_from("<2d", values)
        factors = {
            _group_code(row.group): struct.unpack_from("<d", row.parameters)[0] / mean
            for row in priors
            if row.pool == pool and row.group
        }
        by_kind = {
            "progress": struct.pack("<6q", reports, reports, 0, 0, 0, 0),
            "prior": bytes(values) + struct.pack("<11d", cycle, 0, *[1] * 9),
            "effects": b"".join(struct.pack("<I2f", *each, 1) for each in sorted(factors.items())),
        }
        records += [{"pool": pool, "kind": k, "name": "", "record": r} for k, r in by_kind.items()]
    op.bulk_insert(learned, records)
    op.drop_table("priors")


def _group_code(group: str) -> int:
    value = zlib.crc32(f'\0":"{group}'.encode())
    return (zlib.crc32(b"\0") << 20 | value % 2**20) % 2**32


def _add(table: str, *columns: sa.Column[Any]) -> None:
    for column in columns:
        op.add_column(table, column)
