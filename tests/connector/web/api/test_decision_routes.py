from tests import builders as b


def test_an_admin_accepts_a_warning_and_withdraws_the_waiver(serve):
    course = b.course()
    served = serve(b.snapshot(courses=[course], appointments=b.fractions(course, (0, 1, 7), fixed=True)))
    run_id = served.run(kind="validate", today=b.FRIDAY)
    [item] = served.viewer.get("/v1/options").json()["items"]
    handle = item["options"][0]["id"]
    assert handle in served.signed_in("viewer").get(f"/runs/{run_id}").text
    path, body = f"/v1/options/{handle}/accept", {"reason": "Agreed"}
    assert served.integrator.post(path, json=body).status_code == 403
    assert served.admin.post(path, json={"reason": " "}).status_code == 422
    assert served.admin.post("/v1/options/other/accept", json=body).status_code == 404
    assert served.admin.post(path, json=body | {"dry_run": True}).json()["waiver"] is None

    first, again = (served.admin.post(path, json=body, headers={"Idempotency-Key": "k"}) for _ in range(2))
    waiver = first.json()["waiver"]
    assert (waiver["actor"], first.json()["run"]["verdict"], again.json()) == (
        "token:admin",
        "ok",
        first.json(),
    )
    assert served.admin.post(path, json=body).status_code == 409
    assert served.viewer.get("/v1/waivers").json()["waivers"] == [waiver]

    path = f"/v1/waivers/{waiver['id']}/withdraw"
    answers = [client.post(path).status_code for client in (served.integrator, served.admin, served.admin)]
    assert answers == [403, 200, 409]
    assert [len(served.viewer.get(f"/v1/waivers{q}").json()["waivers"]) for q in ("", "?past=true")] == [0, 1]


def test_hours_are_added_listed_and_ended(serve):
    served = serve()
    hours = {"hours": [{"start": "17:00", "end": "20:00"}], "first": "2100-01-04", "machines": ["L1"]}
    assert served.viewer.post("/v1/hours", json=hours).status_code == 403
    assert served.integrator.post("/v1/hours", json=hours | {"machines": ["L9"]}).status_code == 422
    added = served.integrator.post("/v1/hours", json=hours).json()["id"]
    served.drain()
    assert [entry["id"] for entry in served.viewer.get("/v1/hours").json()["hours"]] == [added]
    assert served.integrator.post("/v1/hours/other/end").status_code == 404
    assert served.integrator.post(f"/v1/hours/{added}/end").status_code == 202
    served.drain()
    assert served.viewer.get("/v1/hours").json()["hours"] == []
    assert served.trail(action="end-hours") == [("token:integrator", "end-hours", added)]
