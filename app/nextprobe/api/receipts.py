"""The answer to a batch, which can list 200,000 rejected records."""

import io
from collections.abc import Iterable

from fastapi import Response
from pydantic import BaseModel
from pydantic_core import to_json


def with_rejections(receipt: BaseModel, rejected: Iterable[tuple[int, str]]) -> Response:
    """The receipt, with these record numbers and errors as its `rejected`.

    A model for each would take ten times the memory of its text.
    """
    body = io.BytesIO()
    body.write(receipt.model_dump_json(exclude={"rejected"}).encode()[:-1] + b',"rejected":[')
    for position, (record, error) in enumerate(rejected):
        body.write(b'%s{"record":%d,"error":%s}' % (b"," * bool(position), record, to_json(error)))
    body.write(b"]}")
    return Response(body.getvalue(), media_type="application/json")
