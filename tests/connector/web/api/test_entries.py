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
