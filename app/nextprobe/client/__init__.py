"""The Python client, and the only public module of nextprobe. See docs/client.md."""

from nextprobe.client._client import Client
from nextprobe.client._errors import (
    AccessDenied,
    Conflict,
    NextprobeError,
    NotFound,
    RequestRejected,
    ServiceUnavailable,
)
from nextprobe.schemas.access import AuditEntry, Key, NewKey, WhoAmI
from nextprobe.schemas.components import (
    Change,
    ColumnReading,
    Component,
    ComponentDetail,
    Estimate,
    ImportResult,
)
from nextprobe.schemas.coverage import Coverage, CoverageRow
from nextprobe.schemas.explanations import Explanation
from nextprobe.schemas.findings import Finding
from nextprobe.schemas.ingest import Alert, IngestReceipt, UnmatchedAddress
from nextprobe.schemas.observations import Observation, Receipt, Rejection
from nextprobe.schemas.plans import BudgetPoint, Deadlines, Plan
from nextprobe.schemas.pools import Blackout, Pool
from nextprobe.schemas.schedule import Grant, GrantedLease, Lease, LiveLease, Schedule, ScheduleItem
from nextprobe.schemas.summaries import PoolSummary

__all__ = [
    "AccessDenied",
    "Alert",
    "AuditEntry",
    "Blackout",
    "BudgetPoint",
    "Change",
    "Client",
    "ColumnReading",
    "Component",
    "ComponentDetail",
    "Conflict",
    "Coverage",
    "CoverageRow",
    "Deadlines",
    "Estimate",
    "Explanation",
    "Finding",
    "Grant",
    "GrantedLease",
    "ImportResult",
    "IngestReceipt",
    "Key",
    "Lease",
    "LiveLease",
    "NewKey",
    "NextprobeError",
    "NotFound",
    "Observation",
    "Plan",
    "Pool",
    "PoolSummary",
    "Receipt",
    "Rejection",
    "RequestRejected",
    "Schedule",
    "ScheduleItem",
    "ServiceUnavailable",
    "UnmatchedAddress",
    "WhoAmI",
]
