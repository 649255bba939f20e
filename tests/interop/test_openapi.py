import json
import os
import subprocess
import sys
from pathlib import Path
from urllib.parse import urlsplit

from harness import ANIMALS, KEYS, ROUTES, create, http_client, lines, ok, send, serving
from jsonschema import Draft202012Validator
from openapi_spec_validator import OpenAPIV31SpecValidator

HERE = Path(__file__).parent


def test_the_document_is_openapi_3_1(http):
    OpenAPIV31SpecValidator(ok(http.get("/openapi.json"))).validate()


def test_the_lines_of_streams_fit_their_schemas(http, notes, name):
    """Schemathesis reads no JSON Lines."""
    document = ok(http.get("/openapi.json"))
    requests = {route: request for _, route, request in ROUTES}
    for path in ("{name}/files", "{name}/search/stream"):
        reply = document["paths"][f"/v1/collections/{path}"]["post"]["responses"]["200"]
        schema = reply["content"]["application/x-ndjson"]["x-line-schema"]
        validator = Draft202012Validator(schema | {"components": document["components"]})
        found = lines(send(http, f"POST {path}", name, **requests[f"POST {path}"]))
        assert found and not [error for line in found for error in validator.iter_errors(line)]


def test_schemathesis_passes(tmp_path):
    key, record = KEYS["admin"], tmp_path / "record.har"
    with serving(tmp_path / "data", f"--api-key={key}") as url, http_client(url, key) as http:
        create(http, "animals", ANIMALS, keyword_index=True)
        command = [sys.executable, "-m", "schemathesis.cli"]
        command += [f"--config-file={HERE / 'schemathesis.toml'}", "run", f"{url}/openapi.json"]
        command += [f"--header=Authorization: Bearer {key}"]
        command += [f"--report-har-path={record}"]
        variables = os.environ | {"PYTHONPATH": str(HERE)}
        subprocess.run(command, cwd=tmp_path, env=variables, check=True, timeout=1200)

    # Only refusals would pass too.
    calls = [
        (it["request"], it["response"]) for it in json.loads(record.read_text())["log"]["entries"]
    ]
    served = {
        f"{request['method']} {urlsplit(request['url']).path}"
        for request, reply in calls
        if reply["status"] == 200
    }
    wanted = {route.format(name="/v1/collections/animals") for _, route, _ in ROUTES[:-1]}
    assert wanted - served == set()
    assert {400, 401, 404} <= {reply["status"] for _, reply in calls}
