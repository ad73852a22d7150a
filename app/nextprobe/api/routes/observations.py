"""Reports going in."""

import asyncio

from nextprobe.api.bodies import parse
from nextprobe.api.calls import Call, Sensor
from nextprobe.api.openapi import request_body
from nextprobe.api.routing import make_router
from nextprobe.formats.transport import JsonRecords, read_json_records
from nextprobe.problems import InvalidInput, NotFound
from nextprobe.schemas.observations import Receipt, Rejection
from nextprobe.service.core.reports import Report, read_reports
from nextprobe.service.probing.observations import Outcome, Submission, record_submissions

router = make_router("observations")

_EXPECTED = "observations as one JSON object, an array or NDJSON"
_LINES = '{"component": "db-1", "state": "healthy"}\n{"component": "web-1", "state": 1}\n'


@router.post(
    "/observations", openapi_extra=request_body("Report", {"application/x-ndjson": _LINES})
)
async def post_observations(call: Sensor) -> Receipt:
    """Report what probes found. The answer follows the commit.

    Bad records are listed under `rejected`, and the others count. One bad object by itself gets
    404 or 422.
    """

    def read(data: bytes) -> tuple[JsonRecords, list[Report], dict[int, str]]:
        records = read_json_records(data, call.service.settings.limits, _EXPECTED)
        return records, *read_reports(records.items, call.time())

    async with call.body() as data:
        records, reports, invalid = await parse(data, read)
        outcome = Outcome()
        if reports:
            done = call.service.writer.submit_shared(
                record_submissions, Submission(call.caller, reports), len(reports)
            )
            outcome = await asyncio.wrap_future(done)
    errors = sorted((invalid | outcome.unknown).items())
    for record, error in errors:
        _count_rejected(call, records.items[record - 1])
        if records.single:
            raise InvalidInput(error) if invalid else NotFound(error, type="component-not-found")
    return Receipt(
        accepted=outcome.accepted,
        duplicates=outcome.duplicates,
        rejected=[Rejection(record=record, error=error) for record, error in errors],
        notes=outcome.notes,
    )


def _count_rejected(call: Call, record: object) -> None:
    fleet = call.store.fleet
    component = record.get("component") if isinstance(record, dict) else None
    key = fleet.key_of.get(component) if isinstance(component, str) else None
    pool = None if key is None else fleet.pools_by_id.get(int(fleet.arms.pool[key]))
    call.service.count_rejected(call.caller, pool and pool.name)
