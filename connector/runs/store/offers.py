"""Offers for one order, and the holds on them."""

from collections.abc import Sequence
from datetime import datetime
from typing import Literal

from sqlalchemy import delete, insert, select, update

from connector.errors import InputError
from connector.runs.errors import ConflictError
from connector.runs.store.database import Section, now
from connector.runs.store.tables import offers
from engine.model import Change, Course, Frozen, Schedule


class UnknownOfferError(InputError):
    """No offer has this id."""


class StoredOffer(Frozen):
    id: str
    order: Course
    """As it was when the offer was made."""
    changes: tuple[Change, ...]
    costs: tuple[str, ...]
    """What is less than ideal about it, in words."""
    status: Literal["offered", "held", "booked"] = "offered"
    expires: datetime
    run: str | None = None
    """The run that booked it."""

    @property
    def course(self) -> str:
        return self.order.id

    @property
    def patient(self) -> str:
        return self.order.patient

    @property
    def schedule(self) -> Schedule:
        return Schedule(appointments=tuple(change.after for change in self.changes))


_OFFERS = select(*(offers.c[name] for name in StoredOffer.model_fields))


class Offers(Section):
    def add(self, found: Sequence[StoredOffer]) -> None:
        with self._db.transaction() as connection:
            for offer in found:
                values = offer.model_dump(mode="json") | {"course": offer.course, "expires": offer.expires}
                connection.execute(insert(offers).values(values))

    def get(self, offer_id: str) -> StoredOffer:
        if row := self._db.row(_OFFERS.where(offers.c.id == offer_id)):
            return StoredOffer(**row)
        raise UnknownOfferError(f"there is no offer {offer_id!r}: find offers again")

    def get_open(self, offer_id: str) -> StoredOffer:
        """The offer, if it can still be held or booked."""
        offer = self.get(offer_id)
        if offer.status == "booked":
            raise ConflictError(f"offer {offer.id} is already booked, by run {offer.run}")
        if offer.expires <= now():
            raise ConflictError(f"offer {offer.id} has expired: find offers again")
        return offer

    def held(self, but: str | None = None) -> list[StoredOffer]:
        """`but` names a course whose hold is left out."""
        query = _OFFERS.where(offers.c.status == "held", offers.c.expires > now())
        found = (StoredOffer(**row) for row in self._db.rows(query.order_by(offers.c.id)))
        return [offer for offer in found if offer.course != but]

    def hold(self, offer: StoredOffer, expires: datetime) -> StoredOffer:
        return self._choose(offer, status="held", expires=expires)

    def mark_booked(self, offer: StoredOffer, run_id: str) -> StoredOffer:
        return self._choose(offer, status="booked", run=run_id)

    def _choose(self, offer: StoredOffer, **values: object) -> StoredOffer:
        """An order has one hold at most, so choosing an offer lets go of the others."""
        others = update(offers).where(offers.c.course == offer.course, offers.c.status == "held")
        with self._db.transaction() as connection:
            connection.execute(others.values(status="offered"))
            connection.execute(update(offers).where(offers.c.id == offer.id).values(values))
        return offer.replace(**values)

    def purge(self, cutoff: datetime) -> None:
        self._db.change(delete(offers).where(offers.c.expires < cutoff))
