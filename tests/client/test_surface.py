import inspect
import pickle
import re
import subprocess
import sys
from pathlib import Path

import nextprobe.client
from nextprobe.client import Client, NextprobeError, NotFound

ERRORS = "AccessDenied Conflict NextprobeError NotFound RequestRejected ServiceUnavailable"
MODELS = """
    Alert AuditEntry Blackout Component ComponentDetail Coverage CoverageRow Explanation Finding
    Grant GrantedLease ImportResult IngestReceipt Key Lease LiveLease NewKey Observation Plan Pool
    PoolSummary Receipt Schedule ScheduleItem UnmatchedAddress WhoAmI
    Adequacy Basis Concern CostTier Scorecard Share Event Evidence Silence Skipped Triaged Missing
    AlertRecord Factor LabelEffect Learned
    BudgetPoint Change ColumnReading Deadlines Estimate Rejection
    FailedDelivery NewWebhook TrialDelivery Webhook
"""
METHODS = """
    alerts audit close close_finding component components coverage create_key delete_component
    delete_pool explain export_components finding findings give_back history import_components
    ingest keys lease leases mark_repaired plan pool pools renew report report_many request_probe
    revoke_key schedule scorecard set_component set_pool summary unmatched whoami
    acknowledge_finding acknowledge_findings close_findings events export_findings lift_silence
    reopen_finding silences add_alias remove_alias learned report_table
    create_webhook delete_webhook discard_webhook_failure retry_webhook test_webhook
    webhook_failures webhooks
"""
MANUAL = Path(__file__).parents[2] / "docs" / "client.md"


def test_the_public_names_are_frozen():
    public = {name for name in vars(nextprobe.client) if not name.startswith("_")}
    assert public == set(nextprobe.client.__all__) == {"Client", *ERRORS.split(), *MODELS.split()}


def test_the_public_methods_are_frozen():
    with Client() as client:
        assert [name for name in dir(client) if not name.startswith("_")] == sorted(METHODS.split())


def test_every_method_is_documented():
    manual = MANUAL.read_text()
    for name in METHODS.split():
        assert inspect.getdoc(getattr(Client, name)), name
        assert re.search(rf"`{name}\(", manual), name


def test_every_error_is_in_one_tree():
    for name in ERRORS.split():
        assert issubclass(getattr(nextprobe.client, name), NextprobeError)


def test_an_error_can_come_back_from_another_process():
    error = pickle.loads(pickle.dumps(NotFound(404, "gone")))
    assert (type(error), error.status, error.detail, str(error)) == (NotFound, 404, "gone", "gone")


def test_it_loads_no_server_code():
    code = "import sys, nextprobe.client; print(*sys.modules)"
    modules = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert "httpx" in modules
    assert not {"fastapi", "starlette", "numpy", "sqlalchemy", "typer"} & set(modules)
