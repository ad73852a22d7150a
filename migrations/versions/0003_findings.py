"""What reports found, a finding's evidence and resolution, silences, and events."""

import json
from typing import Any

import sqlalchemy as sa
from alembic import op

revision = "0003"
down_revision = "0002"

_SERIAL = sa.BigInteger().with_variant(sa.Integer(), "sqlite")
_FINDINGS_AT_ONCE = 1000


def upgrade() -> None:
    _add(
        "observations",
        sa.Column("indicators", sa.Text()),
        sa.Column("started_at", sa.Double()),
        sa.Column("novelty", sa.SmallInteger(), nullable=False, server_default="0"),
    )
    _add(
        "findings",
        sa.Column("opened_at", sa.Double()),
        sa.Column("old_news", sa.Boolean(), nullable=False, server_default=sa.false()),
        sa.Column("version", sa.Integer(), nullable=False, server_default="1"),
        sa.Column("cleared_at", sa.Double()),
        sa.Column("acknowledged_at", sa.Double()),
        sa.Column("acknowledged_by", sa.Text()),
        sa.Column("acknowledged_version", sa.Integer()),
        sa.Column("resolution", sa.Text()),
        sa.Column("until", sa.Double()),
        sa.Column("replaced_ports", sa.Text()),
        sa.Column("repaired_at", sa.Double()),
        sa.Column("evidence", sa.Text(), nullable=False, server_default="[]"),
        sa.Column("first_indicator", sa.Text(), nullable=False, server_default=""),
    )
    _fill_in_findings()
    op.create_table(
        "silences",
        sa.Column("id", _SERIAL, primary_key=True),
        _reference("component", sa.Integer(), "components.key"),
        _reference("finding", _SERIAL, "findings.id"),
        sa.Column("indicator", sa.Text(), nullable=False),
        sqlite_autoincrement=True,
    )
    op.create_index("silences_by_component", "silences", ["component"])
    op.create_index("silences_by_finding", "silences", ["finding"])
    op.create_table(
        "events",
        sa.Column("id", _SERIAL, primary_key=True),
        sa.Column("type", sa.Text(), nullable=False),
        sa.Column("at", sa.Double(), nullable=False),
        sa.Column("pool", sa.Integer(), sa.ForeignKey("pools.id", ondelete="SET NULL")),
        sa.Column("pool_name", sa.Text(), nullable=False),
        sa.Column("data", sa.Text(), nullable=False),
        sa.Column("old_news", sa.Boolean(), nullable=False),
        sqlite_autoincrement=True,
    )
    op.create_index("events_by_pool", "events", ["pool", "id"])


def _fill_in_findings() -> None:
    """Each finding's detail becomes its evidence, with the sensor in place of an indicator."""
    op.execute("UPDATE findings SET resolution = 'fixed' WHERE closed_at IS NOT NULL")
    op.execute(
        "UPDATE findings SET cleared_at = (SELECT min(o.observed_at) FROM observations o"
        " WHERE o.component = findings.component AND o.state = 0"
        " AND o.observed_at > findings.last_seen_at"
        " AND o.observed_at <= coalesce(findings.closed_at, o.observed_at))"
    )
    read = sa.text(
        "SELECT id, sensor, detail, detected_at, last_seen_at FROM findings"
        f" WHERE id > :after ORDER BY id LIMIT {_FINDINGS_AT_ONCE}"
    )
    update = sa.text("UPDATE findings SET evidence = :json, first_indicator = :name WHERE id = :id")
    connection, after = op.get_bind(), 0
    while rows := connection.execute(read, {"after": after}).all():
        connection.execute(update, list(map(_evidence, rows)))
        after = rows[-1].id


def _evidence(finding: sa.Row[Any]) -> dict[str, object]:
    item = {
        "indicator": finding.sensor or "unnamed",
        "sensor": finding.sensor,
        "detail": finding.detail,
        "first_seen_at": finding.detected_at,
        "last_seen_at": finding.last_seen_at,
        "named": False,
    }
    text = json.dumps([item], ensure_ascii=False, separators=(",", ":"))
    return {"id": finding.id, "json": text, "name": item["indicator"]}


def _add(table: str, *columns: sa.Column[Any]) -> None:
    for column in columns:
        op.add_column(table, column)


def _reference(name: str, kind: sa.types.TypeEngine[int], target: str) -> sa.Column[int]:
    return sa.Column(name, kind, sa.ForeignKey(target, ondelete="CASCADE"), nullable=False)
