"""The baseline for request rates: FastAPI routes that do nothing of their own."""

import sys
from pathlib import Path

import uvicorn
from fastapi import FastAPI, Response
from pydantic import BaseModel


class Report(BaseModel):
    component: str
    state: str


def main(port: str, schedule_file: str) -> None:
    app, schedule = FastAPI(), Path(schedule_file).read_bytes()

    @app.get("/v1/schedule")
    async def get_schedule() -> Response:
        return Response(schedule, media_type="application/json")

    @app.post("/v1/observations")
    async def post_observation(report: Report) -> Response:
        return Response(b'{"accepted":1}', media_type="application/json")

    uvicorn.run(app, host="127.0.0.1", port=int(port), log_level="warning")


if __name__ == "__main__":
    main(*sys.argv[1:])
