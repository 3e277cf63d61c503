"""What all commands share."""

import json
import re
import subprocess
import sys
from importlib.metadata import version
from pathlib import Path
from queue import Queue

import pytest
from typer.testing import CliRunner

from connector.cli import output
from connector.cli.main import build_app
from connector.cli.options import Json
from connector.cli.output import print_table
from connector.errors import BusyError, InputError, ServerError

HEAVY = {"pydantic", "numpy", "numba", "sqlalchemy", "httpx", "flask", "ortools", "jinja2", "openpyxl"}


def test_help_loads_no_heavy_library():
    script = (
        "import sys; from connector.cli.main import build_app;"
        "build_app()(['--help'], standalone_mode=False); print(*sys.modules, file=sys.stderr)"
    )
    result = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True)
    assert "nightly" in result.stdout
    assert HEAVY & set(result.stderr.split()) == set()


@pytest.mark.parametrize(("command", "described"), [("nightly", "False"), ("demo", "True"), ("init", "True")])
def test_only_a_command_that_shows_no_descriptions_goes_without(command, described):
    script = (
        "import atexit; from connector.cli.main import main;"
        "model = lambda: __import__('engine.model').model.Linac.model_fields.values();"
        "atexit.register(lambda: print(any(field.description for field in model()))); main()"
    )
    result = subprocess.run([sys.executable, "-c", script, command, "--help"], capture_output=True, text=True)
    assert result.stdout.split()[-1] == described


def test_version():
    assert CliRunner().invoke(build_app(), ["--version"]).output == f"fractio {version('fractio')}\n"


@pytest.mark.parametrize(
    ("error", "code"), [(InputError, 2), (ServerError, 1), (BusyError, 5), (PermissionError, 1)]
)
def test_a_failure_is_one_line_with_its_own_exit_code_and_json_on_request(error, code):
    app = build_app()

    @app.command()
    def fail(as_json: Json = False):
        raise error("the cause")

    result = CliRunner().invoke(app, ["fail", "--json"])
    assert (result.exit_code, result.stderr) == (code, "Error: the cause\n")
    assert json.loads(result.stdout) == {"error": "the cause", "exit_code": code}
    assert CliRunner().invoke(app, ["fail"]).stdout == ""


def test_text_cannot_steer_the_terminal(capsys):
    print_table(("name",), [("[red]\x1b[2Ja\nb\u202e",)])
    assert capsys.readouterr().out == "name\n[red]\ufffd[2Ja b\ufffd\n"


def test_a_log_hears_of_a_long_step_and_not_of_quick_work(monkeypatch):
    lines = Queue()
    monkeypatch.setattr(output, "warn", lines.put)
    with output.progress("Quick") as tell:
        tell("Also quick")
    assert lines.empty()
    monkeypatch.setattr(output, "_QUIET_SECONDS", 0.01)
    with output.progress("Compiling"):
        assert lines.get(timeout=60) == "Compiling ..."


def test_the_docs_list_every_command():
    commands = CliRunner().invoke(build_app(), ["--help"]).output.partition("Commands:")[2]
    page = (Path(__file__).parents[3] / "docs" / "cli.md").read_text(encoding="utf-8")
    assert set(re.findall(r"(?m)^  ([a-z-]+)  ", commands)) <= set(
        re.findall(r"(?m)^\| `([a-z][a-z-]*)", page)
    )
