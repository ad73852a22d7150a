"""Answers that are files."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import islice
from typing import Any

from fastapi import Request
from fastapi.responses import StreamingResponse
from pydantic import BaseModel

from nextprobe.formats.csv_output import csv_lines

CSV, NDJSON = "text/csv", "application/x-ndjson"
ALSO_CSV: dict[int | str, dict[str, Any]] = {
    200: {"content": {CSV: {"schema": {"type": "string"}}}}
}
CSV_OR_NDJSON: dict[int | str, dict[str, Any]] = {
    200: {"content": {kind: {"schema": {"type": "string"}} for kind in (CSV, NDJSON)}}
}

_LINES_IN_ONE_SEND = 1000


def wants_csv(request: Request, chosen: str | None) -> bool:
    return chosen == "csv" if chosen else request.headers.get("accept", "").startswith(CSV)


def download(lines: Iterator[str], filename: str, media_type: str = CSV) -> StreamingResponse:
    parts = iter(lambda: "".join(islice(lines, _LINES_IN_ONE_SEND)), "")
    headers = {"Content-Disposition": f'attachment; filename="{filename}"'}
    return StreamingResponse(parts, media_type=media_type, headers=headers)


def models_as_csv(
    header: Sequence[str], models: Iterable[BaseModel], filename: str
) -> StreamingResponse:
    rows = (map(model.model_dump(mode="json").get, header) for model in models)
    return download(csv_lines(header, rows), filename)
