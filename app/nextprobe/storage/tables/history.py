"""Observations, the findings that they open, and the silences that closed findings leave."""

from sqlalchemy import (
    Boolean,
    Column,
    Double,
    ForeignKey,
    Index,
    Integer,
    SmallInteger,
    Table,
    Text,
    false,
)

from nextprobe.storage.tables.common import (
    SERIAL,
    SORTED,
    component_reference,
    metadata,
    partial_index,
)

observations = Table(
    "observations",
    metadata,
    component_reference(primary_key=True),
    Column("observed_at", Double, primary_key=True),
    Column("state", SmallInteger, primary_key=True),
    Column("report_id", SORTED, primary_key=True),  # empty when the report has none
    Column("sensor", Text),
    Column("detail", Text),
    Column("received_at", Double, nullable=False),
    Column("reported_by", Text, nullable=False),
    Column("indicators", Text),  # a JSON list
    Column("started_at", Double),  # null when it equals `observed_at`
    Column("novelty", SmallInteger, nullable=False, server_default="0"),
    partial_index(
        "observations_by_report_id", "component", "report_id", where="report_id <> ''", unique=True
    ),
    sqlite_with_rowid=False,
)

findings = Table(
    "findings",
    metadata,
    Column("id", SERIAL, primary_key=True),
    component_reference(),
    Column("began_after", Double),
    Column("detected_at", Double, nullable=False),
    Column("last_seen_at", Double, nullable=False),
    Column("sightings", Integer, nullable=False),
    Column("sensor", Text),
    Column("detail", Text),
    Column("proposed_ports", Text),
    Column("closed_at", Double),
    Column("closed_by", Text),
    Column("note", Text),
    Column("opened_at", Double),  # when its first hit arrived; null if that was not recorded
    Column("old_news", Boolean, nullable=False, server_default=false()),  # from loaded history only
    Column("version", Integer, nullable=False, server_default="1"),
    Column("cleared_at", Double),
    Column("acknowledged_at", Double),
    Column("acknowledged_by", Text),
    Column("acknowledged_version", Integer),
    Column("resolution", Text),
    Column("until", Double),
    Column("replaced_ports", Text),  # the expected ports before `accept_ports`, for reopening
    Column("repaired_at", Double),  # the manual repair that restarted the component's age
    Column("evidence", Text, nullable=False, server_default="[]"),  # JSON
    Column("first_indicator", Text, nullable=False, server_default=""),  # to sort by
    Index("findings_by_component", "component"),
    partial_index("findings_open", "component", where="closed_at IS NULL", unique=True),
    partial_index("findings_open_by_id", "id", where="closed_at IS NULL"),
    sqlite_autoincrement=True,
)

silences = Table(
    "silences",
    metadata,
    Column("id", SERIAL, primary_key=True),
    component_reference(),
    Column("finding", SERIAL, ForeignKey("findings.id", ondelete="CASCADE"), nullable=False),
    Column("indicator", Text, nullable=False),
    Index("silences_by_component", "component"),
    Index("silences_by_finding", "finding"),
    sqlite_autoincrement=True,
)
