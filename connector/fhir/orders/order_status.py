"""Whether an order stands: its status, that of the orders above it, and whether another replaces it."""

from collections.abc import Mapping, Sequence

from connector.fhir.mapping.elements import Resource, name_of, parts, status_of, targets, text
from connector.fhir.mapping.vocabulary import ARIA_READ_ONLY
from connector.fhir.orders.treatments import Treatment, by_order, is_tentative, phase_orders

_WITHDRAWN = ("revoked", "entered-in-error")


def settle_standing(treatments: Sequence[Treatment], unreadable: Mapping[str, str]) -> None:
    """`unreadable` says why the server does not show some orders."""
    index = by_order(treatments)
    for treatment in treatments:
        if is_tentative(treatment.head) or status_of(treatment.head) == "entered-in-error":
            continue
        for key in (
            k for o in (treatment.head, *treatment.own) for k in targets(o, "replaces", "ServiceRequest")
        ):
            for old in index.get(key, ()):
                if _is_replaced(old, key, treatment):
                    old.successor = treatment
    for treatment in treatments:
        _by_own_status(treatment)
        _by_orders_above(treatment)
        for key in unreadable.keys() & targets(treatment.head, "basedOn", "ServiceRequest"):
            treatment.hold(f"it is based on ServiceRequest/{key}, which can't be read ({unreadable[key]})")
        treatment.paused_by = [order for order in treatment.above if status_of(order) == "on-hold"]
        if _says_not_now(treatment.head):
            treatment.paused_by.append(treatment.head)


def _says_not_now(order: Resource) -> bool:
    return status_of(order) in ("on-hold", "draft") or order.get("doNotPerform") not in (None, False)


def _is_replaced(old: Treatment, key: str, new: Treatment) -> bool:
    """A new plan within a phase replaces no phase, and no order replaces another patient's."""
    is_named = key == old.id or any(key == order["id"] for order in old.above)
    is_shared = any(key == order["id"] for order in new.above)
    return is_named and not is_shared and old is not new and old.patient == new.patient


def current(treatment: Treatment) -> Treatment:
    """The last of the treatments that replace each other."""
    seen = {treatment}
    while treatment.successor and treatment.successor not in seen:
        treatment = treatment.successor
        seen.add(treatment)
    return treatment


def _by_own_status(treatment: Treatment) -> None:
    order, successor = treatment.head, treatment.successor
    status = status_of(order)
    if status == "completed":
        treatment.stop("closed", "it is completed")
    elif status in _WITHDRAWN:
        treatment.stop(
            "revoked", f"it is {status}" + (f", and replaced by {successor.name}" if successor else "")
        )
    elif successor and current(treatment).successor:
        treatment.hold(f"it and {successor.name} replace each other in a circle: correct replaces")
    elif successor:
        treatment.stop("revoked", f"it is replaced by {successor.name}")
    elif is_tentative(order):
        treatment.is_ours = False
        treatment.stop(
            "held", f"it is a {'draft' if status == 'draft' else text(order, 'intent')}, not yet an order"
        )
    elif status == "on-hold":
        treatment.stop("held", "it is on hold")
    elif status != "active":
        treatment.hold("its status does not say whether it is to be given: set it to active or revoked")
    elif order.get("doNotPerform") not in (None, False):
        treatment.is_ours = False
        treatment.stop("held", "it says doNotPerform")
    elif any(found.get("url") != ARIA_READ_ONLY for found in parts(order, "modifierExtension")):
        treatment.hold("it has a modifierExtension that Fractio does not know: book it by hand")


def _by_orders_above(treatment: Treatment) -> None:
    for order in treatment.above:
        status = status_of(order)
        if status == "on-hold":
            treatment.stop("held", f"it is based on {name_of(order)}, which is on hold")
        elif status in (*_WITHDRAWN, "completed"):
            treatment.hold(f"it is active, but based on {name_of(order)}, which is {status}: correct one")
    prescription = next((o for o in phase_orders(treatment)[1:] if status_of(o) == "active"), None)
    if treatment.status == "revoked" and not treatment.successor and prescription:
        treatment.reason += f", but {name_of(prescription)} is still active: plan it anew, or revoke that too"
        treatment.needs_person = True
