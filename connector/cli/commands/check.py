"""`fractio check`"""

from connector.cli import options
from connector.cli.options import DEFAULT_CONFIG
from connector.cli.output import Exit, finish, print_json, progress, say


def check(config: options.ConfigFile = DEFAULT_CONFIG, as_json: options.Json = False) -> None:
    """Test the config, the FHIR connection, the machines' Devices and the run store."""
    from connector.cli.checks import run_checks
    from connector.config import load_config

    with progress("Checking"):
        findings = run_checks(load_config(config))
    failed = {finding.part for finding in findings if finding.status == "failed"}
    if as_json:
        print_json({"ok": not failed, "findings": findings})
    else:
        for finding in findings:
            say(f"{finding.status.upper():7}{finding.part:8}{finding.message}")
    finish(Exit.BAD_INPUT if "config" in failed else Exit.FAILED if failed else Exit.OK)
