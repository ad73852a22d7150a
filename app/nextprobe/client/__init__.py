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
    Missing,
)
from nextprobe.schemas.coverage import Coverage, CoverageRow
from nextprobe.schemas.events import Event
from nextprobe.schemas.explanations import Explanation
from nextprobe.schemas.findings import Evidence, Finding, Silence, Skipped, Triaged
from nextprobe.schemas.ingest import Alert, IngestReceipt, UnmatchedAddress
from nextprobe.schemas.learned import AlertRecord, Factor, LabelEffect, Learned
from nextprobe.schemas.observations import Observation, Receipt, Rejection
from nextprobe.schemas.plans import BudgetPoint, Deadlines, Plan
from nextprobe.schemas.pools import Blackout, Pool
from nextprobe.schemas.schedule import Grant, GrantedLease, Lease, LiveLease, Schedule, ScheduleItem
from nextprobe.schemas.scorecards import CostTier, Scorecard, Share
from nextprobe.schemas.summaries import Adequacy, Basis, Concern, PoolSummary
from nextprobe.schemas.webhooks import FailedDelivery, NewWebhook, TrialDelivery, Webhook

__all__ = [
    "AccessDenied",
    "Adequacy",
    "Alert",
    "AlertRecord",
    "AuditEntry",
    "Basis",
    "Blackout",
    "BudgetPoint",
    "Change",
    "Client",
    "ColumnReading",
    "Component",
    "ComponentDetail",
    "Concern",
    "Conflict",
    "CostTier",
    "Coverage",
    "CoverageRow",
    "Deadlines",
    "Estimate",
    "Event",
    "Evidence",
    "Explanation",
    "Factor",
    "FailedDelivery",
    "Finding",
    "Grant",
    "GrantedLease",
    "ImportResult",
    "IngestReceipt",
    "Key",
    "LabelEffect",
    "Learned",
    "Lease",
    "LiveLease",
    "Missing",
    "NewKey",
    "NewWebhook",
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
    "Scorecard",
    "ServiceUnavailable",
    "Share",
    "Silence",
    "Skipped",
    "Triaged",
    "TrialDelivery",
    "UnmatchedAddress",
    "Webhook",
    "WhoAmI",
]
