"""The declared schema. Times are Unix seconds and durations are seconds."""

from nextprobe.storage.tables import names, notifications, outbox
from nextprobe.storage.tables.access import api_keys, audit
from nextprobe.storage.tables.budgets import pools
from nextprobe.storage.tables.common import metadata
from nextprobe.storage.tables.fleet import components, journal, learned
from nextprobe.storage.tables.history import findings, observations
from nextprobe.storage.tables.sensors import alerts, unmatched

__all__ = [
    "alerts",
    "api_keys",
    "audit",
    "components",
    "findings",
    "journal",
    "learned",
    "metadata",
    "names",
    "notifications",
    "observations",
    "outbox",
    "pools",
    "unmatched",
]
