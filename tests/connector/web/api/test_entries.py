"""What people enter, through the API."""

from tests import builders as b
from tests.pathway_builders import clinic

NOW = {"now": b.at(b.FRIDAY, "12:00").isoformat()}


def test_an_approval_books_its_order_once(serve):
    served = serve(b.snapshot(clinic=clinic(needs_approval=True), courses=[b.course(label="4711")]))
    path = "/v1/orders/4711/approval"
    assert served.viewer.post(path, json=NOW).status_code == 403
    assert served.integrator.post("/v1/orders/other/approval", json=NOW).status_code == 422
    shown = served.integrator.post(path, json=NOW | {"dry_run": True}).json()
    assert (len(shown["changes"]), served.store.entries.all()) == (3, [])
    first, again = (
        served.integrator.post(path, json=NOW, headers={"Idempotency-Key": "k"}) for _ in range(2)
    )
    assert (first.json()["run"]["written"], again.json()) == (3, first.json())
    assert len(served.store.entries.all()) == 1


def test_an_entry_is_previewed_applied_as_shown_and_undone(serve):
    course = b.course()
    snapshot = b.snapshot(courses=[course], appointments=b.fractions(course, range(3)))
    served = serve(snapshot, clock=lambda: snapshot.now)
    entry = {"kind": "absence", "patient": "p-c1", "start": b.at(1).isoformat(), "end": b.at(2).isoformat()}
    shown = served.clerk.post("/v1/entries/preview", json={"entry": entry}).json()
    assert [line["text"] for line in shown["effects"][0]["lines"]] == [
        "Treatment on Tue 7 Jan 09:00 is cancelled.",
        "New: Treatment on Thu 9 Jan at 09:00, north (L1).",
    ]
    assert served.store.runs.count() == 0
    assert served.clerk.post("/v1/entries", json={"entry": entry, "expected": "other"}).status_code == 409
    done = served.clerk.post("/v1/entries", json={"entry": entry, "expected": shown["fingerprint"]}).json()
    assert done["changes"] == shown["changes"]
    assert ("token:clerk", "enter", done["run"]["id"]) in served.trail()

    (task,) = served.viewer.get("/v1/tasks").json()["tasks"]
    assert task["lines"] == shown["effects"][0]["lines"]
    answered = served.clerk.post(f"/v1/tasks/{task['number']}/answer", json={"answer": "phoned"}).json()
    assert served.viewer.get("/v1/tasks?closed_hours=1").json()["tasks"] == [answered]
    assert [line["id"] for line in served.viewer.get("/v1/patients/p-c1").json()["entries"]] == [
        done["run"]["id"]
    ]
    assert served.clerk.post(f"/v1/runs/{done['run']['id']}/undo").json()["run"]["outcome"] == "written"
    assert served.viewer.get("/v1/patients/p-c1").json()["entries"] == []
    night = served.run(now=snapshot.now)
    assert [who.post(f"/v1/runs/{night}/undo").status_code for who in (served.clerk, served.integrator)] == [
        403
    ] * 2

    free = served.clerk.get("/v1/appointments/c1-2/times").json()["times"]
    assert {time["resource"] for time in free} == {"L1", "L2", "L3"}
    move = {"kind": "move", "appointment": "c1-2", **free[-1]}
    assert served.clerk.post("/v1/entries", json={"entry": move}).json()["run"]["written"] == 1
    taken = served.clerk.get("/v1/appointments/c1-2/times?day=2025-01-08").json()
    assert (taken["times"], taken["in_the_way"]["rule"]) == ([], "fractions-per-day")
