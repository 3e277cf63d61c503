"""The folder that stands in for a server."""

import json
from concurrent.futures import ThreadPoolExecutor

import pytest

from connector.errors import InputError
from connector.fhir.read.reader import read
from connector.fhir.settings import FhirSettings
from connector.fhir.transport import documents
from connector.fhir.transport.connect import connect
from connector.fhir.write.send import send
from connector.fhir.write.upload import store
from tests.connector.fhir.samples import CLINIC, NOW, active, book, changing, order, patient, units_of, visit

RESOURCES = [patient(name=[{"text": "Demo patiënt"}]), order(), visit("a", 0, on=["o"])]


def lines(resources=RESOURCES):
    return "".join(json.dumps(resource, ensure_ascii=False) + "\n" for resource in resources)


def bundle(resources):
    return {"resourceType": "Bundle", "entry": [{"resource": resource} for resource in resources]}


def opened(folder, **settings):
    return connect(FhirSettings(folder=folder, **settings))


def snapshot_in(folder):
    return read(opened(folder), CLINIC, NOW).snapshot


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "theirs.ndjson").write_text(lines())
    return tmp_path


@pytest.mark.parametrize(
    "content",
    [
        lines().encode("utf-8-sig"),
        lines().encode("utf-16"),
        ("\n" + lines().replace("\n", " \r\n\r\n")).encode(),
        lines(RESOURCES * 2).encode(),
        json.dumps(bundle([bundle(RESOURCES)]), indent=2).encode(),
        json.dumps(RESOURCES).replace(": 3}", ": 3.0}").encode(),
    ],
    ids=["bom", "utf-16", "blank lines", "repeated", "nested bundle", "array"],
)
def test_every_way_of_saving_reads_the_same(folder, content):
    expected = snapshot_in(folder)
    (folder / "theirs.ndjson").unlink()
    (folder / "export").mkdir()
    (folder / "export" / "ALL.JSON").write_bytes(content)
    assert snapshot_in(folder) == expected and expected.patients[0].name == "Demo patiënt"


def test_uuid_references_are_resolved(tmp_path):
    entries = [
        {"fullUrl": "urn:uuid:1-a", "resource": {"resourceType": "Patient"}},
        {"fullUrl": "urn:uuid:2-b", "resource": order(id=None, subject={"reference": "urn:uuid:1-a"})},
    ]
    (tmp_path / "in.json").write_text(json.dumps({"resourceType": "Bundle", "entry": entries}))
    snapshot = snapshot_in(tmp_path)
    assert (active(snapshot), snapshot.courses[0].patient) == (["2-b"], "1-a")


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (b'\n{"resourceType": "Patient", "id": }', "bad.json, line 2, column 35"),
        (lines([patient("q", name=[{"text": "é"}])]).encode("cp1252"), "line 1: this is not UTF-8"),
        (b'{"name": "notes"}', "no resourceType"),
        (b"[" * 100_000, "nested too deeply"),
        (lines([order(fractions=4)]).encode(), "ServiceRequest/o stands twice"),
    ],
    ids=["syntax", "code page", "no resource", "nesting", "twice"],
)
def test_a_bad_file_is_named_and_nothing_is_planned(folder, content, words):
    (folder / "bad.json").write_bytes(content)
    with pytest.raises(InputError, match=words):
        snapshot_in(folder)


def test_a_cut_off_emoji_does_not_stop_the_journal(tmp_path):
    commented = visit("a", 0, on=["o"], comment="\U0001f695 \\ud83d \ud83d")
    (tmp_path / "in.json").write_text(json.dumps([patient(), order(), commented]))
    (unit,) = units_of(opened(tmp_path), plan=changing(status="cancelled"))
    assert "\U0001f695 \\\\ud83d \ufffd" in unit.model_dump_json()


def test_a_missing_folder_is_no_empty_clinic(tmp_path):
    with pytest.raises(InputError, match="there is no folder"):
        snapshot_in(tmp_path / "typo")


def test_the_users_file_is_never_changed_and_their_later_edit_wins(folder):
    with opened(folder) as server:
        book(server)
        book(server, "run-2", changing(status="cancelled"))
    assert (folder / "theirs.ndjson").read_text() == lines()
    assert len((folder / "Appointment.fractio.ndjson").read_text().splitlines()) == 3
    assert snapshot_in(folder).fractions_of("o") == []
    (folder / "theirs.ndjson").write_text(lines([*RESOURCES[:2], visit("a", 4, on=["o"])]))
    assert [found.id for found in snapshot_in(folder).fractions_of("o")] == ["a"]


def test_a_write_that_a_crash_cut_off_never_happened(folder):
    book(opened(folder))
    log = folder / ".fractio.log"
    assert len(snapshot_in(folder).fractions_of("o")) == 3
    log.write_bytes(log.read_bytes()[:-20])
    assert len(snapshot_in(folder).fractions_of("o")) == 1
    book(opened(folder))
    assert len(snapshot_in(folder).fractions_of("o")) == 3


def test_an_edit_by_hand_between_read_and_write_is_a_conflict(folder):
    with opened(folder) as server:
        (unit,) = units_of(server, plan=changing(status="cancelled"))
        (folder / "theirs.ndjson").write_text(
            lines([*RESOURCES[:2], visit("a", 0, on=["o"], comment="Keep")])
        )
        assert [reply.state for reply in server.write(unit.writes)] == ["conflict"]
        assert send(server, unit).state == "conflict"


def test_writers_at_the_same_time_lose_nothing(folder):
    def write(name):
        for number in range(5):
            with opened(folder) as server:
                store(server, [visit(f"{name}{number}", number, actors=["Device/L2"])])

    with ThreadPoolExecutor(4) as pool:
        list(pool.map(write, "wxyz"))
    assert len(snapshot_in(folder).appointments) == 21


@pytest.mark.parametrize("large", [0, 2**30])
def test_a_file_of_lines_reads_as_any_other_does(tmp_path, monkeypatch, large):
    monkeypatch.setattr(documents, "_LARGE", large)
    odd = {"extension": [{"url": "u", "valueInteger": 1}, {"url": "u", "valueInteger": True}, 1.0]}
    resources = [*RESOURCES, visit("b", 1, on=["o"]) | odd, visit("c", 2, on=["o"]) | odd]
    (tmp_path / "lines.ndjson").write_text(lines(resources), encoding="utf-8")
    (tmp_path / "whole.json").write_text(json.dumps(resources, indent=1), encoding="utf-8")
    by_line, whole = (documents.read_file(tmp_path / name) for name in ("lines.ndjson", "whole.json"))
    assert json.dumps([one.resource for one in by_line]) == json.dumps([one.resource for one in whole])
    assert by_line[-1].where.endswith("lines.ndjson, line 5")
