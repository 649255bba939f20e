import os
import socket
import subprocess
import sys
from subprocess import PIPE

import pytest
from harness import ANIMALS, PATIENCE, create, http_client, ok, run, serve_command, serving

PARENT = "import subprocess, sys; subprocess.run(sys.argv[1:])"


def test_the_version_is_the_same_everywhere(http):
    version = ok(http.get("/v1/server"))["version"]
    assert run("--version").stdout == f"featherdex {version}\n"
    assert ok(http.get("/openapi.json"))["info"]["version"] == version


def test_bash_completes_commands_and_flags(tmp_path):
    script = tmp_path / "featherdex.bash"
    script.write_text(run("completions", "bash").stdout)
    subprocess.run(["bash", "-n", script], check=True)

    def complete(*words):
        program = (
            'source "$0"; COMP_WORDS=("$@"); COMP_CWORD=$(($# - 1));'
            '_featherdex "$1" "${@: -1}" "${@: -2:1}"; echo "${COMPREPLY[@]}"'
        )
        command = ["bash", "-c", program, script, "featherdex", *words]
        return subprocess.check_output(command, text=True).split()

    assert complete("sea") == ["search"]
    assert complete("mcp", "--allow") == ["--allow-writes"]


@pytest.mark.parametrize("shell", ["zsh", "fish"])
def test_other_shells_get_a_script(shell):
    assert "allow-writes" in run("completions", shell).stdout


def test_an_attached_server_stops_cleanly_when_its_input_closes(tmp_path):
    with subprocess.Popen(serve_command(tmp_path), stdin=PIPE, stdout=PIPE, text=True) as server:
        with http_client(server.stdout.readline().strip()) as http:
            notes = create(http, "notes", ANIMALS[:1])
        rest, _ = server.communicate(timeout=PATIENCE)
    assert (server.returncode, rest) == (0, "")
    with serving(tmp_path) as url, http_client(url) as http:
        assert ok(http.get(f"{notes}/documents"))["documents"] == ANIMALS[:1]


def test_an_attached_server_stops_when_its_parent_is_killed(tmp_path):
    # Held open here, so that only the parent's end can stop it.
    reading, writing = os.pipe()
    command = [sys.executable, "-c", PARENT, *serve_command(tmp_path)]
    parent = subprocess.Popen(command, stdin=reading, stdout=PIPE, stderr=PIPE, text=True)
    try:
        assert parent.stdout.readline().startswith("http://127.0.0.1:")
        parent.kill()
        _, log = parent.communicate(timeout=PATIENCE)
        assert "stopped" in log
    finally:
        os.close(reading)
        os.close(writing)


def test_an_aged_connection_is_closed_and_clients_go_on(tmp_path):
    with serving(tmp_path, "--connection-seconds=1") as url, http_client(url) as http:
        ok(http.get("/v1/server"))
        # Far less than the 30 s after which any idle connection is closed.
        with socket.create_connection(("127.0.0.1", http.base_url.port), timeout=15) as kept:
            kept.sendall(b"GET /healthz HTTP/1.1\r\nHost: localhost\r\n\r\n")
            assert kept.makefile("rb").read().endswith(b"alive\n")
        ok(http.get("/v1/server"))
