import re

import pytest
import schemathesis
from hypothesis import given, settings
from schemathesis.specs.openapi import checks

from tests.support.service import clinic_config, serving


@pytest.fixture(scope="module")
def served(tmp_path_factory):
    with serving(clinic_config(tmp_path_factory.mktemp("openapi"), actions_per_minute=10**6)) as served:
        yield served


@pytest.fixture(scope="module")
def described(served):
    return served.anonymous.get("/v1/openapi.json").json()


def test_the_document_is_valid_and_has_every_route(served, described):
    schemathesis.openapi.from_dict(described).validate()
    routed = {rule.rule for rule in served.app.url_map.iter_rules() if rule.rule.startswith("/v1")}
    documented = {path.replace("{", "<").replace("}", ">") for path in described["paths"]}
    assert routed - documented == {"/v1/docs", "/v1/openapi.json"}


def test_the_docs_page_is_whole_and_needs_no_network(served, described):
    page = served.anonymous.get("/v1/docs").text
    links, places = re.findall(r'(?:href|src)="(.*?)"', page), re.findall(r' id="(.*?)"', page)
    assert all(
        link[1:] in places if link.startswith("#") else link.startswith(("/", "data:")) for link in links
    )
    assert {o["operationId"] for path in described["paths"].values() for o in path.values()} <= {*places}


def test_generated_requests_meet_no_server_error_and_get_the_described_answers(served, described):
    run_id = served.run()
    schema = schemathesis.openapi.from_dict(described)
    wanted = [
        schemathesis.checks.not_a_server_error,
        checks.status_code_conformance,
        checks.content_type_conformance,
        checks.response_schema_conformance,
    ]
    statuses = set()
    for operation in (result.ok() for result in schema.get_all_operations()):

        @settings(max_examples=5)
        @given(operation.as_strategy(generation_mode=schemathesis.GenerationMode.POSITIVE))
        def exercise(case):
            if "run_id" in (case.path_parameters or {}) and len(case.path_parameters["run_id"]) % 2:
                case.path_parameters["run_id"] = run_id
            headers = {"Authorization": f"Bearer {served.tokens['admin']}"}
            statuses.add(
                case.call_and_validate(served.url, headers=headers, checks=wanted, timeout=300).status_code
            )

        exercise()
    assert {200, 202, 404, 422} <= statuses
