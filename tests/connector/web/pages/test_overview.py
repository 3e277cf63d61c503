"""The pages tell how things stand, and their buttons do no more than they say."""

import html
import re
from datetime import UTC, datetime, timedelta

import pytest

from connector.errors import InputError
from connector.fhir.mapping.from_model import snapshot_resources
from connector.fhir.transport.connect import connect
from connector.fhir.write.upload import store
from engine.model import Downtime
from tests import builders
from tests.support.service import small_clinic, submit

GREEN = 'class="verdict brief ok"'


def test_the_overview_is_not_green_while_the_last_check_found_problems(serve):
    clinic = small_clinic()
    served = serve(clinic.replace(courses=clinic.courses[:1]))
    viewer = served.signed_in("viewer")

    def check_with(status, **request):
        block = served.booked()[0].replace(id="block", course=None, patient=None, kind="other", fixed=True)
        snapshot = builders.snapshot(clinic=clinic.clinic, appointments=(block.replace(status=status),))
        with connect(served.config.fhir) as server:
            store(server, snapshot_resources(snapshot))
        served.run(**request or {"kind": "validate"})
        return viewer.get("/").text

    served.run(kind="validate")
    assert "found problems" in viewer.get("/").text
    served.run()
    assert GREEN in viewer.get("/").text
    page = check_with("booked")
    assert GREEN not in page and "All in order" not in page and "machine-overlap" in page
    assert GREEN in check_with("cancelled")
    lost = builders.appointment(
        "lost",
        0,
        fixed=True,
        patient="p",
        start=served.booked()[0].start - timedelta(hours=7),
        end=served.booked()[0].start,
    )
    with connect(served.config.fhir) as server:
        store(server, snapshot_resources(builders.snapshot(clinic=clinic.clinic, appointments=(lost,))))
    assert GREEN not in check_with("cancelled", dry_run=True)

    (served.config.fhir.folder / "broken.xml").write_text("<a/>")
    with pytest.raises(InputError):
        served.run(kind="validate")
    page = viewer.get("/").text
    assert GREEN not in page and "check of the server failed" in page


def test_each_button_ends_the_breakdown_in_its_row(serve):
    served, now = serve(), datetime.now(UTC)
    spans = [
        Downtime(machine="L1", start=now + timedelta(start), end=now + timedelta(start + 3), reason=reason)
        for start, reason in ((-2, 'The "gun"'), (-1, ""), (7, "Service"), (14, "Service"))
    ]
    for span in spans:
        served.store.breakdowns.add(span, "run")
    client = served.signed_in("integrator")
    asked = submit(client, "/breakdown/end", "/breakdown", machine="L1")
    assert (asked.status_code, asked.text.count("L1 works again"), asked.text.count(">Withdraw<")) == (
        409,
        2,
        2,
    )
    rows = re.findall(r'name="since" value="(.*?)".*?name="cause" value="(.*?)"', asked.text)
    for row, left in ((0, spans[1:]), (2, [spans[1], spans[3]])):
        since, cause = map(html.unescape, rows[row])
        submit(client, "/breakdown/end", "/breakdown", machine="L1", since=since, cause=cause)
        assert served.store.breakdowns.since(datetime.now(UTC)) == left
