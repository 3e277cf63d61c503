"""Orders that share an identifier are one order sent twice, until a person says otherwise."""

from collections import defaultdict
from collections.abc import Sequence

from connector.fhir.mapping.elements import codes, parts
from connector.fhir.mapping.ids import Identifier, identifiers_of
from connector.fhir.orders.order_status import current
from connector.fhir.orders.treatments import Treatment


def _own_identifiers(treatment: Treatment) -> set[Identifier]:
    """A group number is meant to be shared."""
    numbers = [found for found in parts(treatment.head, "identifier") if "PGN" not in codes(found, "type")]
    return set(identifiers_of({"identifier": numbers}))


def _content(treatment: Treatment) -> object:
    course = treatment.course
    return course and course.model_dump(exclude={"id", "label", "ordered_on"})


def _has_begun(treatment: Treatment) -> bool:
    return bool(treatment.live or treatment.delivered or treatment.status == "closed")


def _are_told_apart(one: Treatment, other: Treatment) -> bool:
    if other in (one.primary, one.partner, current(one)) or one in (
        other.primary,
        other.partner,
        current(other),
    ):
        return True
    first, second = _own_identifiers(one), _own_identifiers(other)
    values = {value for _, value in first} & {value for _, value in second}
    lacks_system = any(not system and value in values for system, value in first | second)
    if not (first & second or (lacks_system and one.patient == other.patient)):
        return True
    # Two treatments may share a referral's number, each with a number and a protocol of its own.
    differ = {system for system, _ in first - second} & {system for system, _ in second - first}
    return bool(differ and one.course and other.course and one.course.protocol != other.course.protocol)


def hold_twins(treatments: Sequence[Treatment]) -> None:
    """One that has begun goes on, and so does the first of two that say the same. Any other waits."""
    sharing = defaultdict(list)
    for treatment in treatments:
        if treatment.is_ours and treatment.status != "revoked":
            for value in {value for _, value in _own_identifiers(treatment)}:
                sharing[value].append(treatment)
    for group in (group for group in sharing.values() if len(group) > 1):
        group.sort(key=lambda found: (not _has_begun(found), found.id))
        for place, first in enumerate(group):
            for second in (other for other in group[place + 1 :] if not _are_told_apart(first, other)):
                second.hold(_reason(first))
                if not _has_begun(first) and (
                    first.status == "active" and _content(first) != _content(second)
                ):
                    first.hold(_reason(second))


def _reason(twin: Treatment) -> str:
    return (
        f"{twin.name} has the same identifier, and one order is booked once: "
        "mark the copy entered-in-error, or give each order an identifier of its own"
    )
