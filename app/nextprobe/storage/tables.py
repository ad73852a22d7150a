"""The declared schema. Times are Unix seconds and durations are seconds."""

from sqlalchemy import (
    BigInteger,
    Boolean,
    Column,
    Double,
    ForeignKey,
    Index,
    Integer,
    LargeBinary,
    MetaData,
    SmallInteger,
    Table,
    Text,
    text,
)

metadata = MetaData()

# SQLite makes only an INTEGER key the row's own address.
_Serial = BigInteger().with_variant(Integer, "sqlite")
# Byte order, so that both databases and Python sort ids alike.
_Sorted = Text().with_variant(Text(collation="C"), "postgresql")


def _pool(primary_key: bool = False) -> Column[int]:
    target = ForeignKey("pools.id", ondelete="CASCADE")
    return Column("pool", Integer, target, primary_key=primary_key, nullable=False)


def _component(primary_key: bool = False) -> Column[int]:
    target = ForeignKey("components.key", ondelete="CASCADE")
    return Column("component", Integer, target, primary_key=primary_key, nullable=False)


def _partial_index(name: str, *columns: str, where: str, unique: bool = False) -> Index:
    condition = text(where)
    return Index(name, *columns, unique=unique, sqlite_where=condition, postgresql_where=condition)


pools = Table(
    "pools",
    metadata,
    Column("id", Integer, primary_key=True),
    Column("name", Text, nullable=False, unique=True),
    Column("slot", Double, nullable=False),
    Column("budget", Integer, nullable=False),
    Column("policy", Text, nullable=False),
    Column("peak", Integer),
    Column("max_interval", Double),
    Column("repair", Text, nullable=False),
    Column("paused", Boolean, nullable=False),
    Column("blackouts", Text, nullable=False),  # JSON
    Column("leased_at", Double, nullable=False),
    Column("leased", Integer, nullable=False),
    Column("leased_flagged", Integer, nullable=False),
    Column("expired_leases", BigInteger, nullable=False),
    Column("last_report_at", Double),
    sqlite_autoincrement=True,  # A replica must never mistake a new pool for a deleted one.
)

components = Table(
    "components",
    metadata,
    # Held in memory: see `Arms`.
    Column("key", Integer, primary_key=True, autoincrement=False),
    Column("id", _Sorted, nullable=False, unique=True),
    Column("pool", Integer, nullable=False),
    Column("address", Text, nullable=False),
    Column("cost", Double, nullable=False),
    Column("group", Text),
    Column("max_interval", Double),
    Column("paused", Boolean, nullable=False),
    Column("created_at", Double, nullable=False),
    Column("profile_kind", SmallInteger, nullable=False),
    Column("profile_time", Double),
    Column("profile_value", Double),
    Column("profile_table", LargeBinary),
    Column("observed_at", Double),
    Column("abnormal", Boolean, nullable=False),
    Column("under_repair", Boolean, nullable=False),
    Column("repaired_at", Double),
    Column("failures", Integer, nullable=False),
    Column("failed_at", Double),
    Column("requested_at", Double),
    Column("alert_at", Double),
    Column("alert_severity", SmallInteger, nullable=False),
    Column("lease_secret", BigInteger, nullable=False),
    Column("leased_at", Double),
    Column("lease_expires_at", Double),
    Column("lease_probe", Text),
    Column("probes", Integer, nullable=False),
    Column("hits", Integer, nullable=False),
    Column("evidence", LargeBinary),  # little-endian float32
    # Read on demand.
    Column("labels", Text),  # JSON
    Column("expected_ports", Text),
    # What sensor output is matched by.
    Column("address_key", Text, nullable=False),
    Column("id_key", Text),  # NULL where it equals `address_key`
    Column("prefix_length", SmallInteger),
    Index("components_by_address", "address_key"),
    _partial_index("components_by_id_key", "id_key", where="id_key IS NOT NULL"),
    _partial_index("components_by_prefix", "prefix_length", where="prefix_length IS NOT NULL"),
)

observations = Table(
    "observations",
    metadata,
    _component(primary_key=True),
    Column("observed_at", Double, primary_key=True),
    Column("state", SmallInteger, primary_key=True),
    Column("report_id", _Sorted, primary_key=True),  # empty when the report has none
    Column("sensor", Text),
    Column("detail", Text),
    Column("received_at", Double, nullable=False),
    Column("reported_by", Text, nullable=False),
    _partial_index(
        "observations_by_report_id", "component", "report_id", where="report_id <> ''", unique=True
    ),
    sqlite_with_rowid=False,
)

findings = Table(
    "findings",
    metadata,
    Column("id", _Serial, primary_key=True),
    _component(),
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
    Index("findings_by_component", "component"),
    _partial_index("findings_open", "component", where="closed_at IS NULL", unique=True),
    _partial_index("findings_open_by_id", "id", where="closed_at IS NULL"),
    sqlite_autoincrement=True,
)

alerts = Table(
    "alerts",
    metadata,
    _component(primary_key=True),
    Column("fingerprint", _Sorted, primary_key=True),
    Column("raised_at", Double, nullable=False),
    Column("source", Text, nullable=False),
    Column("severity", SmallInteger, nullable=False),
    Column("title", Text, nullable=False),
    sqlite_with_rowid=False,
)

unmatched = Table(
    "unmatched",
    metadata,
    _pool(primary_key=True),
    Column("scope", Text, primary_key=True),  # the ids of the pools searched, or * for all
    Column("address", Text, primary_key=True),
    Column("records", BigInteger, nullable=False),
    Column("source", Text, nullable=False),
    Column("last_seen_at", Double, nullable=False),
    sqlite_with_rowid=False,
)

priors = Table(
    "priors",
    metadata,
    _pool(primary_key=True),
    Column("group", Text, primary_key=True),  # empty for the whole pool
    Column("parameters", LargeBinary),  # little-endian float64
    Column("reports", BigInteger, nullable=False),
    Column("refit_at", BigInteger, nullable=False),
)

api_keys = Table(
    "api_keys",
    metadata,
    Column("id", Integer, primary_key=True),
    Column("name", Text, nullable=False),
    Column("role", Text, nullable=False),
    Column("pools", Text),  # JSON; NULL means all
    Column("token_hash", Text, nullable=False, unique=True),
    Column("created_at", Double, nullable=False),
    Column("revoked_at", Double),
    sqlite_autoincrement=True,
)

audit = Table(
    "audit",
    metadata,
    Column("id", _Serial, primary_key=True),
    Column("at", Double, nullable=False),
    Column("actor", Text, nullable=False),
    Column("action", Text, nullable=False),
    Column("pool", Text),
    Column("target", Text),
    Column("detail", Text, nullable=False),  # JSON
    sqlite_autoincrement=True,
)

journal = Table(
    "journal",
    metadata,
    Column("revision", _Serial, primary_key=True, autoincrement=False),
    Column("nonce", BigInteger, nullable=False),
    Column("components", LargeBinary, nullable=False),
    Column("others", Text, nullable=False),  # JSON
)
