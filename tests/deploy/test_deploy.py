"""What can be checked of deploy/ without a container engine or systemd."""

import re
import shlex
import shutil
import subprocess
from pathlib import Path

import pytest
import yaml

from connector.runs.request import RunRequest
from connector.runs.settings import StoreSettings
from connector.runs.store import RunStore
from connector.web.api import ROUTERS
from connector.web.settings import ServiceSettings

ROOT = Path(__file__).parents[2]
DEPLOY = ROOT / "deploy"
DOCKERFILE = (DEPLOY / "Dockerfile").read_text()


def test_the_image_is_built_from_files_that_exist_and_are_not_ignored():
    copied = [line.split()[1:-1] for line in re.findall(r"^COPY (?!--from).*", DOCKERFILE, re.MULTILINE)]
    sources = {name for names in copied for name in names if not name.startswith("--")}
    allowed = {
        line[1:] for line in (DEPLOY / "Dockerfile.dockerignore").read_text().split() if line[0] == "!"
    }
    assert sources == allowed and all((ROOT / name).exists() for name in sources)


def test_probes_ports_and_users_agree_with_the_service():
    deployment, _ = yaml.safe_load_all((DEPLOY / "kubernetes.yaml").read_text())
    pod = deployment["spec"]["template"]["spec"]
    (container,) = pod["containers"]
    probed = {
        container[name]["httpGet"]["path"] for name in ("startupProbe", "livenessProbe", "readinessProbe")
    }
    assert probed == {route.path for router in ROUTERS for route in router.routes if route.is_probe}
    port = ServiceSettings().port
    assert container["ports"][0]["containerPort"] == port and f"EXPOSE {port}\n" in DOCKERFILE
    assert f"USER {pod['securityContext']['runAsUser']}:" in DOCKERFILE


def test_compose_publishes_on_loopback_only():
    services = yaml.safe_load((DEPLOY / "compose.yaml").read_text())["services"]
    assert {port.split(":")[0] for service in services.values() for port in service.get("ports", ())} == {
        "127.0.0.1"
    }


@pytest.mark.skipif(not shutil.which("sqlite3"), reason="sqlite3 is not installed")
def test_the_backup_of_a_store_in_use_can_be_restored(tmp_path):
    unit = (DEPLOY / "systemd" / "fractio-backup.service").read_text()
    command = re.search("^ExecStart=(.*)", unit, re.MULTILINE)[1].replace("$$", "$").replace("%%", "%")
    (tmp_path / "backup").mkdir()
    with RunStore(StoreSettings(path=tmp_path / "fractio.db")) as store:
        run, _ = store.runs.add(RunRequest(), actor="timer")
        subprocess.run(shlex.split(command), cwd=tmp_path, check=True)
    (copy,) = (tmp_path / "backup").iterdir()
    with RunStore(StoreSettings(path=copy)) as restored:
        assert restored.runs.get(run.id) == run
