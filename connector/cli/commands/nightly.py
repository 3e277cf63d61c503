"""`fractio nightly` and `fractio validate`"""

from connector.cli import options
from connector.cli.options import DEFAULT_CONFIG, effort_of, make_request, open_config
from connector.cli.running import run_and_show


def nightly(
    config: options.ConfigFile = DEFAULT_CONFIG,
    dry_run: options.DryRun = False,
    today: options.Today = None,
    method: options.Method = None,
    seed: options.Seed = 0,
    seconds: options.Seconds = None,
    work: options.Work = 1,
    bound: options.Bound = True,
    wait: options.Wait = 0,
    as_json: options.Json = False,
) -> None:
    """Book every open order, mend what is broken, validate, write and report.

    With --today, the run acts as at 22:00 on that day.
    """
    effort = effort_of(seed, seconds, work).replace(bound=bound)
    request = make_request(kind="nightly", dry_run=dry_run, today=today, method=method, effort=effort)
    run_and_show(open_config(config), request, as_json, wait)


def validate(
    config: options.ConfigFile = DEFAULT_CONFIG, today: options.Today = None, as_json: options.Json = False
) -> None:
    """Check every booking on the server against the rules, hand-made ones too. Writes nothing."""
    run_and_show(open_config(config), make_request(kind="validate", today=today), as_json)
