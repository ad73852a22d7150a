import subprocess
import sys
from pathlib import Path

import jsonschema

from tests.support.servers import TOKEN, ServerProcess


def references(node):
    if isinstance(node, dict):
        yield from [node["$ref"]] if "$ref" in node else references(list(node.values()))
    elif isinstance(node, list):
        for child in node:
            yield from references(child)


def test_every_operation_is_described_and_every_body_has_a_valid_example(sqlite_api):
    document = sqlite_api.get("/openapi.json")
    schemas = document["components"]["schemas"]
    assert {ref.rpartition("/")[2] for ref in references(document)} == set(schemas)
    for path, methods in document["paths"].items():
        for operation in methods.values():
            assert operation["description"].partition("Role:")[0].strip(), path
            for name in references(operation.get("requestBody")):
                assert schemas[name.rpartition("/")[2]].get("examples"), (path, name)
    for schema in schemas.values():
        for example in schema.get("examples", ()):
            jsonschema.validate(example, schema | {"components": document["components"]})


def test_schemathesis_finds_no_crash_and_no_undocumented_answer(sqlite_url, postgres_url, tmp_path):
    checks = "not_a_server_error,status_code_conformance,content_type_conformance"
    checks += ",response_schema_conformance"
    with ServerProcess(sqlite_url) as server, ServerProcess(postgres_url) as twin:
        for each in (server, twin):
            each.http.post("/v1/components", json=[{"id": "db-1"}, {"id": "web-1"}])
            each.http.post("/v1/observations", json={"component": "db-1", "state": "abnormal"})
        command = [sys.executable, "-m", "schemathesis.cli", "run", f"{server.url}/openapi.json"]
        command += ["--header", f"Authorization: Bearer {TOKEN}"]
        command += ["--seed", "1", "--max-examples", "10", "--phases", "examples,fuzzing"]
        command += ["--checks", f"{checks},twin_passes_too"]
        # The server would send events to whichever host a generated URL names.
        command += ["--exclude-operation-id", "create_webhook"]
        command += ["--suppress-health-check", "all", "--request-timeout", "120"]
        environment = {
            "SCHEMATHESIS_HOOKS": "fuzzing_hooks",
            "PYTHONPATH": str(Path(__file__).parent),
            "TWIN_URL": twin.url,
            "TWIN_AUTHORIZATION": f"Bearer {TOKEN}",
            "TWIN_CHECKS": checks,
        }
        done = subprocess.run(
            command, cwd=tmp_path, env=environment, capture_output=True, text=True
        )
        assert done.returncode == 0, done.stdout[-6000:] + done.stderr
        assert "passed" in done.stdout
        assert twin.log.count('"status": 200') > 100
