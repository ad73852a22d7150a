import subprocess
import sys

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


def test_schemathesis_finds_no_crash_and_no_undocumented_answer(database_url, tmp_path):
    checks = "not_a_server_error,status_code_conformance,content_type_conformance"
    with ServerProcess(database_url) as server:
        server.http.post("/v1/components", json=[{"id": "db-1"}, {"id": "web-1"}])
        server.http.post("/v1/observations", json={"component": "db-1", "state": "abnormal"})
        # A generated `wait` could hold a lease request for minutes. NDJSON goes as plain text.
        (tmp_path / "hooks.py").write_text(
            "import gc, schemathesis\n"
            "gc.freeze(); gc.set_threshold(50_000, 20, 20)\n"
            "schemathesis.serializer.alias('application/x-ndjson', 'text/plain')\n"
            "@schemathesis.hook\n"
            "def before_call(context, case, kwargs):\n"
            "    if isinstance(case.body, dict):\n"
            "        case.body.pop('wait', None)\n"
        )
        command = [sys.executable, "-m", "schemathesis.cli", "run", f"{server.url}/openapi.json"]
        command += ["--header", f"Authorization: Bearer {TOKEN}"]
        # Making up cases takes most of the time, so each database gets different ones.
        seed = "1" if database_url.startswith("sqlite") else "2"
        command += ["--seed", seed, "--max-examples", "8", "--phases", "examples,fuzzing"]
        command += ["--checks", f"{checks},response_schema_conformance"]
        # The server would send events to whichever host a generated URL names.
        command += ["--exclude-operation-id", "create_webhook"]
        command += ["--suppress-health-check", "all", "--request-timeout", "120"]
        environment = {"SCHEMATHESIS_HOOKS": "hooks", "PYTHONPATH": str(tmp_path)}
        # Both runs share Hypothesis's tables of Unicode, which are slow to make.
        environment["HYPOTHESIS_STORAGE_DIRECTORY"] = str(tmp_path.parent / "hypothesis")
        done = subprocess.run(
            command, cwd=tmp_path, env=environment, capture_output=True, text=True
        )
        assert done.returncode == 0, done.stdout[-6000:] + done.stderr
        assert "passed" in done.stdout
