"""Schemathesis loads this module in its own process."""

import gc
import os

import schemathesis
from schemathesis.checks import CHECKS

gc.freeze()
gc.set_threshold(50_000, 20, 20)

schemathesis.serializer.alias("application/x-ndjson", "text/plain")


@schemathesis.hook
def before_call(context, case, kwargs):
    """A generated `wait` could hold a lease request for minutes."""
    if isinstance(case.body, dict):
        case.body.pop("wait", None)


@schemathesis.check
def twin_passes_too(context, response, case):
    """Making up a case takes most of the time, so each is also sent to a second server."""
    headers = {"Authorization": os.environ["TWIN_AUTHORIZATION"]}
    answer = case.call(os.environ["TWIN_URL"], headers=headers, timeout=120)
    for check in CHECKS.get_by_names(os.environ["TWIN_CHECKS"].split(",")):
        check(context, answer, case)
