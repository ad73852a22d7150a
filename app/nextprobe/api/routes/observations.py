"""Reports going in."""

import asyncio
from itertools import chain

from fastapi import Response

from nextprobe.api.bodies import parse
from nextprobe.api.calls import Call, Sensor
from nextprobe.api.openapi import request_body
from nextprobe.api.receipts import with_rejections
from nextprobe.api.routing import make_router
from nextprobe.formats.transport import read_json_records
from nextprobe.problems import InvalidInput, NotFound
from nextprobe.schemas.observations import Receipt
from nextprobe.service.core.reports import Report, read_reports
from nextprobe.service.probing.observations import Outcome, Submission, record_submissions

router = make_router("observations")

_EXPECTED = "observations as one JSON object, an array or NDJSON"
_LINES = '{"component": "db-1", "state": "healthy"}\n{"component": "web-1", "state": 1}\n'


@router.post(
    "/observations",
    response_model=Receipt,
    openapi_extra=request_body("Report", {"application/x-ndjson": _LINES}),
)
async def post_observations(call: Sensor) -> Response:
    """Report what probes found. The answer follows the commit.

    Bad records are listed under `rejected`, and the others count. One bad object by itself gets
    404 or 422.
    """

    def read(data: bytes) -> tuple[bool, list[object], list[Report], dict[int, str]]:
        records = read_json_records(data, call.service.settings.limits, _EXPECTED)
        # Only these are kept, so that the parsed records are freed before the write.
        named = [item.get("component") if type(item) is dict else None for item in records.items]
        return records.single, named, *read_reports(records.items, call.time())

    async with call.body() as data:
        is_single, named, reports, invalid = await parse(data, read)
        outcome = Outcome()
        if reports:
            done = call.service.writer.submit_shared(
                record_submissions, Submission(call.caller, reports), len(reports)
            )
            outcome = await asyncio.wrap_future(done)
    errors = sorted(chain(invalid.items(), outcome.unknown.items()))
    for record, error in errors:
        _count_rejected(call, named[record - 1])
        if is_single:
            raise InvalidInput(error) if invalid else NotFound(error, type="component-not-found")
    receipt = Receipt(
        accepted=outcome.accepted, duplicates=outcome.duplicates, rejected=[], notes=outcome.notes
    )
    return with_rejections(receipt, errors)


def _count_rejected(call: Call, component: object) -> None:
    fleet = call.store.fleet
    key = fleet.key_of.get(component) if isinstance(component, str) else None
    pool = None if key is None else fleet.pools_by_id.get(int(fleet.arms.pool[key]))
    call.service.count_rejected(call.caller, pool and pool.name)
