import json
import os
import subprocess
import sys
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest
from support import ROOT


class Chat(BaseHTTPRequestHandler):
    def do_POST(self):
        body = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
        self.server.asked = (self.path, self.headers["Authorization"], body)
        reply = {"choices": [{"message": {"content": "They hold hands\x1b [1, 9]."}}]}
        is_known = body["model"] == "small"
        self.send_response(200 if is_known else 404)
        self.end_headers()
        self.wfile.write(json.dumps(reply if is_known else {"error": "no such model"}).encode())


@pytest.fixture
def endpoint():
    with HTTPServer(("127.0.0.1", 0), Chat) as server:
        threading.Thread(target=server.serve_forever, args=(0.05,), daemon=True).start()
        yield server
        server.shutdown()


def ask(folder, endpoint, model):
    url = f"http://127.0.0.1:{endpoint.server_port}/v1/"
    arguments = [folder, "How do otters sleep?", f"--endpoint={url}", f"--model={model}"]
    return subprocess.run(
        [sys.executable, ROOT / "examples/ask.py", *arguments],
        cwd=folder,
        env=os.environ | {"OPENAI_API_KEY": "a-key", "no_proxy": "127.0.0.1"},
        capture_output=True,
        text=True,
        timeout=300,
    )


def test_it_answers_with_citations(tmp_path, endpoint):
    (tmp_path / "otters.md").write_text("Otters hold hands while they sleep.")
    (tmp_path / "taxes.txt").write_text("The return is due in April.")
    done = ask(tmp_path, endpoint, "small")
    place = f"{tmp_path.resolve()}/otters.md, line 1"
    assert done.stdout == f"They hold hands [1, 9].\n\n[1] {place}\n[9] no such source\n", done
    path, key, body = endpoint.asked
    assert (path, key) == ("/v1/chat/completions", "Bearer a-key")
    assert body["messages"][-1]["content"].startswith(f"[1] {place}\nOtters hold hands")

    done = ask(tmp_path, endpoint, "unknown")
    assert done.returncode == 1
    assert 'answered 404: {"error": "no such model"}' in done.stderr
