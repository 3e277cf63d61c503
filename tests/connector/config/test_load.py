from datetime import date, time

import pytest

from connector.config import load_config
from connector.errors import InputError
from tests.builders import at

SMALL = """\
name = "Zoë's clinic"
beam_matched = [["L1", "L2"]]

[calendar]
timezone = "Europe/Brussels"
hours = ["mon-fri 08:00-17:00"]
country = "BE"
holidays = [2025-12-24]

[[sites]]
id = "north"

[[linacs]]
id = "L1"
site = "north"

[[linacs]]
id = "L2"
site = "north"
capacity_minutes = 480

[[protocols]]
id = "standard"
cadence = "twice-daily"
min_hours_apart = 6.5
start_weekdays = ["mon", "tue", "wed"]
preferred_machines = ["L1"]
"""


@pytest.fixture
def load(tmp_path):
    def load(text=SMALL):
        path = tmp_path / "clinic.toml"
        path.write_bytes(text.encode() if isinstance(text, str) else text)
        return load_config(path)

    return load


def test_paths_lie_beside_the_config_wherever_the_command_runs(load, tmp_path):
    config = load(SMALL + '[store]\nreports = "out/html"')
    assert (config.fhir.folder, config.store.path) == (tmp_path / "fhir", tmp_path / "fractio.db")
    assert config.store.reports == tmp_path / "out" / "html"
    assert load_config(tmp_path) == config


@pytest.mark.parametrize(
    "text",
    [
        SMALL.encode("utf-8-sig"),
        SMALL.replace("\n", "\r\n").encode("utf-16"),
        SMALL.replace("\n", "\r"),
        SMALL.replace(" = ", "\u00a0= "),
        SMALL.replace("ë", "e\u0308"),
        SMALL.replace("[calendar]", "[Calendar]").replace("capacity_minutes", "Capacity-Minutes"),
        SMALL.replace("Europe/Brussels", "europe/brussels").replace('"BE"', '"be"'),
        SMALL.replace("twice-daily", "Twice daily").replace('["mon", "tue", "wed"]', '"Monday-Wed"'),
        SMALL.replace('site = "north"', 'site = "North"').replace('["L1"', '["l1"'),
        SMALL.replace("6.5", '"6,5"').replace("480", '"480"').replace("2025-12-24", '"24.12.2025"'),
        SMALL.replace('["mon-fri 08:00-17:00"]', '{ start = "8:00", end = 17:00:00 }'),
    ],
    ids=range(11),
)
def test_other_spellings_give_the_same_clinic(load, text):
    assert load(text).clinic == load().clinic


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("capacity_minutes", "capacty", 'line 20: linacs[L2].capacty: unknown key'),
        ("capacity_minutes", "capacty_minutes", 'Did you mean "capacity_minutes"?'),
        ("capacity_minutes", "capacity", 'Did you mean "capacity_minutes"?'),
        ("[calendar]", "[calender]", 'line 4: calender: unknown key. Did you mean "calendar"?'),
        ('country = "BE"', "beam_matched = []", "It belongs at the top of the file"),
        ('country = "BE"', "retention_days = 3", "It belongs under [store]"),
        ('timezone = "Europe/Brussels"', "", "calendar.timezone: is required"),
        ("Europe/Brussels", "Mars/Olympus", "line 5: calendar.timezone: unknown time zone"),
        ("480", "0", "linacs[L2].capacity_minutes: must be greater than 0"),
        ("480", "true", '"True" is not a number'),
        ("6.5", "nan", "is not a number"),
        ("6.5", "6,5", "Write decimals with a point"),
        ("twice-daily", "hourly", "is none of: daily, alternate-days"),
        ("2025-12-24", '"03/04/2025"', 'set date_order = "day-first" or "month-first" under [import]'),
        ('["mon-fri 08:00-17:00"]', "{ start = 8, end = 17 }", 'hours[#1].start: "8" is not a time'),
        ('["L1"]', '["L7"]', "protocol standard names 'L7', which is none of: L1, L2"),
        ('"BE"', "\u201cBE\u201d", "curly quotes"),
        ('country = "BE"', 'country = "BE"\ncountry = "NL"', "stands twice"),
    ],
)  # fmt: skip
def test_a_mistake_names_the_file_the_key_and_the_fix(load, old, new, message):
    with pytest.raises(InputError) as failure:
        load(SMALL.replace(old, new))
    assert "clinic.toml" in str(failure.value)
    assert message in str(failure.value)


def test_all_unknown_keys_are_named_at_once(load):
    with pytest.raises(InputError, match=r"(?s)cuntry.*fhir\.auth\.tokn"):
        load(SMALL.replace("country", "cuntry") + "[fhir.auth]\ntokn = 1")


def test_a_code_page_and_a_missing_file_are_explained(load, tmp_path):
    with pytest.raises(InputError, match=r"line 1: the encoding is not UTF-8.*save it as UTF-8"):
        load(SMALL.encode("cp1252"))
    with pytest.raises(InputError, match="fractio init"):
        load_config(tmp_path / "other.toml")


@pytest.mark.parametrize("line", ['token = "hunter2"', "token = hunter2", 'tokn = "hunter2"'])
def test_a_secret_in_the_file_is_refused_and_not_repeated(load, line):
    with pytest.raises(InputError) as failure:
        load(f'{SMALL}[fhir.auth]\nmethod = "bearer"\n{line}')
    assert "hunter2" not in str(failure.value)


def test_secrets_come_from_the_environment_or_a_file(load, tmp_path, monkeypatch):
    config = load(SMALL + '[jobs]\nwebhook = { env = "HOOK" }\nwebhook_token = { file = "token" }')
    with pytest.raises(InputError, match="HOOK is empty or not set"):
        config.jobs.webhook.reveal()
    monkeypatch.setenv("HOOK", "one")
    (tmp_path / "token").write_text("two\n")
    assert (config.jobs.webhook.reveal(), config.jobs.webhook_token.reveal()) == ("one", "two")


def test_a_job_has_a_time_or_is_off(load):
    jobs = load(SMALL + '[jobs]\nnightly = "9:30 pm"\nbeam_day = false').jobs
    assert (jobs.nightly, jobs.beam_day) == (time(21, 30), False)


def test_a_single_weight_overrules_the_preset(load):
    weights = load(SMALL + '[booking.weights]\npreset = "Frimodig 2"\nlate = 7').clinic.booking.weights
    assert (weights.wait, weights.late) == (50, 7)


MARCH_30 = date(2025, 3, 30)


@pytest.mark.parametrize(
    ("entry", "spans"),
    [
        ("days = [2025-01-06, 2025-01-08]", [(at(0), at(1)), (at(2), at(3))]),
        ('days = 2025-01-06\nstart = "13:00"', [(at(0, "13:00"), at(1))]),
        ('days = [2025-01-06]\nend = "10:00"', [(at(0), at(0, "10:00"))]),
        ("start = 2025-01-06\nend = 2025-01-08", [(at(0), at(3))]),
        ('start = "2025-01-06 13:00"\nend = 2025-01-07T09:00:00Z', [(at(0, "13:00"), at(1, "10:00"))]),
        ('start = 2025-01-06 13:00:00\nend = "15:00"', [(at(0, "13:00"), at(0, "15:00"))]),
        ("start = 2025-03-30", [(at(MARCH_30), at(date(2025, 3, 31)))]),
    ],
)
def test_downtime_is_in_local_whole_or_part_days(load, entry, spans):
    downtime = load(f'{SMALL}[[downtime]]\nmachine = "L1"\n{entry}').clinic.downtime
    assert [(down.start, down.end) for down in downtime] == spans


@pytest.mark.parametrize(
    ("entry", "message"),
    [
        ("", "say when"),
        ("start = 2025-01-08\nend = 2025-01-06", "the end must be after the start"),
        ("start = 2025-01-08\nend = 9999-12-31", "correct the date"),
        ("days = [2025-01-08]\nend = 2025-01-09", "times of day"),
    ],
)
def test_bad_downtime_names_its_entry(load, entry, message):
    with pytest.raises(InputError, match=rf"downtime\[#1\]: .*{message}"):
        load(f'{SMALL}[[downtime]]\nmachine = "L1"\n{entry}')


def test_protocols_come_from_a_table_and_a_bad_row_leaves_the_others_usable(load, tmp_path):
    (tmp_path / "p.csv").write_text("protocol;fractions;cadence\nstandard;5;weekly\nlong;30;\nvague;some;\n")
    config = load('protocols_file = "p.csv"\n' + SMALL)
    protocols = [(p.id, p.fractions, p.cadence) for p in config.clinic.protocols]
    assert protocols == [("standard", 5, "twice-daily"), ("long", 30, "daily")]
    assert [(problem.row, problem.column) for problem in config.problems] == [(4, "fractions")]
    assert list(config.unusable_protocols) == ["vague"]
    mistyped = load('protocols_file = "p.csv"\n' + SMALL.replace("standard", "standrad"))
    assert mistyped.notes[0].endswith("so they overrule none: standrad")
