"""The order of a course's phases. CodeX states none, and phases are never run side by side on a guess."""

from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from itertools import product

from connector.fhir.mapping.elements import Resource, text
from connector.fhir.mapping.extensions import CONCURRENT
from connector.fhir.mapping.ids import name_of
from connector.fhir.orders.order_fields import OrderError, fractions_in
from connector.fhir.orders.order_status import current, the_one
from connector.fhir.orders.treatments import Treatment, by_order, is_course, phase_orders
from connector.fhir.orders.twins import hold_twins
from connector.fhir.orders.visits import hold_circles, link_partners
from engine.model.words import counted


def _families(treatments: Sequence[Treatment]) -> dict[str, list[Treatment]]:
    families = defaultdict(list)
    for treatment in treatments:
        families[treatment.family].append(treatment)
    return families


def link_primaries(treatments: Sequence[Treatment]) -> None:
    """Give each treatment the one that must end first. A successor takes the place of what it replaces."""
    index, families = by_order(treatments), _families(treatments)
    for treatment in treatments:
        course, rule = treatment.course, treatment.rule
        if course and course.follows and course.follows != treatment.id:
            named, what = index.get(course.follows, []), f"ServiceRequest/{course.follows}"
        elif rule and rule.follows:
            family = [other for other in families[treatment.family] if current(other) is not treatment]
            named = [other for other in family if other.course and other.course.protocol == rule.follows]
            what = f"a phase of its course with the protocol {rule.follows}"
        else:
            continue
        treatment.primary = the_one(
            named, treatment, f"follows {what}", "name its primary in the follows extension"
        )
    for old in treatments:
        if old.primary and (new := current(old)) is not old.primary and not new.primary:
            new.primary = old.primary
    link_partners(treatments)


def _earlier(treatment: Treatment) -> set[Treatment]:
    chain: set[Treatment] = set()
    while treatment.primary and treatment.primary not in chain:
        treatment = treatment.primary
        chain.add(treatment)
    return chain


def _is_concurrent(treatment: Treatment) -> bool:
    written = any(CONCURRENT.read(order) is True for order in phase_orders(treatment))
    return written or bool(treatment.partner or (treatment.rule and treatment.rule.concurrent))


def settle_sequence(treatments: Sequence[Treatment]) -> None:
    hold_twins(treatments)
    hold_circles(treatments)
    _require_distinct(treatments)
    for family in _families(treatments).values():
        _require_whole_split(family)
        open_phases = [phase for phase in family if phase.is_ours and phase.status in ("active", "held")]
        for phase in open_phases:
            _require_known_sequence(phase, open_phases)
    for treatment in sorted(treatments, key=lambda found: len(_earlier(found))):
        _require_primary(treatment)


def _intent(order: Resource) -> str:
    return text(order, "intent")


def _require_distinct(treatments: Sequence[Treatment]) -> None:
    """A prescription and a planned phase that nothing ties together may still be one treatment."""
    alike = defaultdict(list)
    for treatment in treatments:
        if treatment.status == "active" and not treatment.primary:
            alike[treatment.patient, treatment.fractions].append(treatment)
    for group in alike.values():
        planned = [treatment for treatment in group if _intent(treatment.head) == "filler-order"]
        prescribed = [treatment for treatment in group if _intent(treatment.head) == "original-order"]
        for one, other in product(planned, prescribed):
            if one.family != other.family and not (_is_concurrent(one) or _is_concurrent(other)):
                for new, twin in ((one, other), (other, one)):
                    if not new.live:
                        new.hold(
                            f"{twin.name} may be the same treatment: set basedOn, or mark one concurrent"
                        )


def _require_whole_split(family: list[Treatment]) -> None:
    """An order that others are based on is not booked itself, so its fractions must be found in them."""
    for name, order in {name_of(order): order for phase in family for order in phase.above}.items():
        below = [phase for phase in family if order in phase.above]
        if is_course(order) or any(_intent(p.head) != _intent(order) or p.successor for p in below):
            continue
        with suppress(OrderError):
            if (count := fractions_in(order)) and count != sum(phase.fractions or 0 for phase in below):
                for phase in below:
                    phase.hold(
                        f"it is based on {name}, which has {counted(count, 'fraction')} of its own: "
                        "give a boost the "
                        "follows extension in place of basedOn, or a planned phase the intent filler-order"
                    )


def _require_known_sequence(phase: Treatment, open_phases: list[Treatment]) -> None:
    if phase.live or phase.delivered or _is_concurrent(phase):
        return
    earlier = _earlier(phase)
    for other in open_phases:
        if not (other is phase or other in earlier or _is_concurrent(other) or phase in _earlier(other)):
            phase.hold(
                f"its course also has the open phase {other.name}, and nothing says which comes first: use "
                "the follows or concurrent extension, or follows or concurrent in [[fhir.orders]]"
            )
            return


def _require_primary(treatment: Treatment) -> None:
    primary = treatment.primary
    if primary is None or primary.status == "closed":
        return
    if treatment in _earlier(treatment):
        treatment.hold(f"it and {primary.name} follow each other in a circle: correct one")
    elif treatment.live and treatment.lacking <= 0 and primary.course and primary.status != "revoked":
        return
    elif primary.status == "revoked":
        treatment.hold(f"it follows {primary.name}, which is revoked: revoke it too, or name another primary")
    elif primary.status == "held":
        reason = f"it waits for its primary {primary.name}, which is not booked"
        treatment.stop("held", reason, needs_person=primary.needs_person)
