import json
import re
import signal
import subprocess
import sys
import time

import httpx
import pytest
from typer.testing import CliRunner

from connector.cli.main import build_app
from connector.config import dump_config, load_config
from connector.errors import InputError
from connector.runs.store import RunStore
from connector.web.security.credentials import digest, password_fits
from connector.web.server import listen
from connector.web.settings import ServiceSettings
from tests.support.service import PASSWORD, clinic_config


@pytest.fixture
def config(tmp_path):
    path = tmp_path / "clinic.toml"
    path.write_text(dump_config(clinic_config(tmp_path), tmp_path))
    return path


@pytest.fixture
def fractio(config):
    return lambda *words, typed=None: CliRunner().invoke(
        build_app(), [*words, "-c", str(config)], input=typed
    )


def test_a_token_is_shown_once_and_can_be_revoked(fractio, config):
    token = fractio("token", "create", "EHR", "--role", "integrator", "--days", "30").stdout.strip()
    with RunStore(load_config(config).store) as store:
        assert store.tokens.find(digest(token)).role == "integrator"
        assert fractio("token", "create", "ehr").exit_code == fractio("token", "create", "a b").exit_code == 2
        listed = fractio("token", "list").stdout + fractio("token", "list", "--json").stdout
        assert "ehr" in listed and token not in listed and digest(token) not in listed
        assert [fractio("token", "revoke", "ehr").exit_code for _ in range(2)] == [0, 2]
        assert store.tokens.find(digest(token)) is None
        assert [entry.action for entry in store.audit.page()] == ["revoke-token", "create-token"]


def test_users_are_managed(fractio, config):
    assert "12" in fractio("user", "add", "desk", typed="short\n").stderr
    assert fractio("user", "add", "desk", typed=f"{PASSWORD}\r\n").exit_code == 0
    with RunStore(load_config(config).store) as store:
        assert password_fits(PASSWORD, store.users.find("desk").password_hash)
        fractio("user", "password", "desk", typed="another long password\n")
        assert not password_fits(PASSWORD, store.users.find("desk").password_hash)
    fractio("user", "role", "desk", "admin")
    assert [
        (user["name"], user["role"]) for user in json.loads(fractio("user", "list", "--json").stdout)
    ] == [("desk", "admin")]
    assert [fractio("user", "remove", "desk").exit_code for _ in range(2)] == [0, 2]


def test_a_port_in_use_is_explained():
    with listen(ServiceSettings(port=0)) as taken, pytest.raises(InputError, match=r"in use.*--port"):
        listen(ServiceSettings(port=taken.getsockname()[1]))


def test_serve_does_a_run_and_ends_cleanly(fractio, config):
    headers = {
        "Authorization": f"Bearer {fractio('token', 'create', 'ehr', '--role', 'admin').stdout.strip()}"
    }
    command = [sys.executable, "-m", "connector.cli", "serve", "-c", config]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as process:
        try:
            url = re.search(r"http://127\.0\.0\.1:\d+", process.stdout.readline())[0]
            with httpx.Client(base_url=url, headers=headers, trust_env=False, timeout=60) as client:
                assert client.get("/v1/ready").status_code == 200
                status = client.post("/v1/runs", json={"kind": "validate"}).headers["Location"]
                for _ in range(600):
                    if (run := client.get(status).json())["status"] == "finished":
                        break
                    time.sleep(0.2)
            assert run["outcome"] == "checked"
            process.send_signal(signal.SIGTERM)
            said, logged = process.communicate(timeout=120)
        finally:
            process.kill()
    assert process.returncode == 0 and said.endswith("Stopped.\n") and "Traceback" not in logged
