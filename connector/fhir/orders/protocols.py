"""Which of the clinic's protocols an order is given under."""

import json
from dataclasses import dataclass

from connector.fhir.mapping.elements import Resource, codes, part, parts, strings, text
from connector.fhir.mapping.ids import identifiers
from connector.fhir.mapping.vocabulary import ORDER_CODES
from connector.fhir.orders.order_fields import OrderError, days_between, fractions_per_week, modality_parts
from connector.fhir.settings import OrderRule
from engine.model import Clinic, Modality, Protocol

_CODED = ("code", "category", "orderDetail", "reasonCode")


@dataclass(frozen=True)
class Traits:
    """What a rule of the config can tell an order by."""

    orders: list[Resource]
    """The order to book, then the others of its phase."""
    course: list[Resource]
    modality: Modality | None
    fractions: int | None

    @property
    def codes(self) -> set[str]:
        found = {code for order in self.course for code in codes(order, "reasonCode")}
        for order in self.orders:
            found |= codes(order, *_CODED)
            found |= {
                code for child in modality_parts(order) for code in codes(child, "valueCodeableConcept")
            }
        return found

    @property
    def with_body_site(self) -> Resource:
        return next((order for order in self.orders + self.course if parts(order, "bodySite")), {})

    @property
    def with_timing(self) -> Resource:
        return next((order for order in self.orders if parts(order, "occurrenceTiming")), {})

    def fit(self, rule: OrderRule) -> bool:
        return (
            rule.modality in (None, self.modality)
            and rule.fractions in (None, self.fractions)
            and (rule.code is None or rule.code in self.codes)
            and rule.body_site in (None, *codes(self.with_body_site, "bodySite"))
            and rule.frequency in (None, *codes(part(self.with_timing, "occurrenceTiming"), "code"))
            and rule.identifier in (None, *(n for o in self.orders for n in (o["id"], *identifiers(o))))
        )

    def rule_text(self) -> str:
        """Config lines that would fit this order."""
        head = self.orders[0]
        own_codes = {text(coding, "code") for coding in parts(part(head, "code"), "coding")} - ORDER_CODES
        conditions = {
            "code": min(own_codes, default=None),
            "body_site": text(part(self.with_body_site, "bodySite", "coding"), "code"),
            "modality": self.modality,
            "fractions": self.fractions,
        }
        given = {key: value for key, value in conditions.items() if value} or {"identifier": head["id"]}
        lines = [f"{key} = {json.dumps(value)}" for key, value in given.items()]
        return "\n".join(["[[fhir.orders]]", *lines, 'protocol = "..."'])


def choose_protocol(
    named: object, traits: Traits, clinic: Clinic, rules: tuple[OrderRule, ...]
) -> tuple[Protocol, OrderRule | None]:
    """The one that the order names, else that of the first rule that fits, else one named like its code."""
    rule = next((r for r in rules if named in (None, r.protocol) and traits.fit(r)), None)
    if named is None and rule:
        named = rule.protocol
    if named is None and len(alike := traits.codes & clinic.protocol.keys()) == 1:
        named = alike.pop()
    if named is None:
        raise OrderError(
            "it names no protocol and no rule fits it: give it the protocol extension, "
            f"or add to the config:\n{traits.rule_text()}"
        )
    if not isinstance(named, str) or named not in clinic.protocol:
        raise OrderError(f"the config has no protocol {str(named)[:80]!r}: add it, or correct the name")
    protocol = clinic.protocol[named]
    if not (rule and rule.frequency):
        _require_same_cadence(traits.with_timing, protocol)
    return protocol, rule


def _require_same_cadence(order: Resource, protocol: Protocol) -> None:
    ordered = fractions_per_week(order)
    if ordered is None:
        return
    fix = "map it to another protocol with a frequency or code in [[fhir.orders]], or correct the order"
    apart = days_between(order)
    weekdays = set(strings(part(order, "occurrenceTiming", "repeat"), "dayOfWeek"))
    has_other_days = 0 < len(weekdays) < 5 and weekdays != set(protocol.weekdays)
    every = protocol.every_days
    if apart and not has_other_days and (every or protocol.cadence == "weekly"):
        if apart[0] <= (every or 7) <= apart[1]:
            return
        if every:
            raise OrderError(f"it is ordered every {apart[0]:g} days, but {protocol.id} every {every}: {fix}")
    if ordered == 0:
        raise OrderError(f"its frequency is not understood: {fix}")
    days = len(protocol.weekdays)
    least, most = {
        "weekly": (1, 1),
        "alternate-days": (2, 3.5),
        "twice-daily": (2 * min(days, 5), 2 * days),
    }.get(protocol.cadence, (min(days, 5, protocol.min_per_week or 5), days))
    if every:
        least, most = 7 // every if every <= 3 else 7 / every, 7 / every
    if preferred := protocol.preferred_per_week:
        least, most = min(least, preferred), min(most, preferred)
        if ordered > preferred:
            raise OrderError(
                f"it is ordered {ordered:g} times a week, but {protocol.id} gives {preferred}: {fix}"
            )
    if not least <= ordered <= most or has_other_days:
        raise OrderError(
            f"it is ordered {ordered:g} times a week, which the cadence and weekdays of {protocol.id} do not "
            f"give: {fix}"
        )
