"""Compile the planners' kernels into NUMBA_CACHE_DIR, by planning small generated clinics."""

from datetime import date

from engine.beamday.capacity import warm_up
from engine.booking.suggest import suggest
from engine.model import Effort
from engine.model.booking import BOOKING_METHODS
from engine.planner import plan
from engine.study.generator import loaded_snapshot
from engine.study.ion_generator import loaded_ion_snapshot

DAY = date(2030, 1, 15)
BRIEF = Effort(work=0.01, seconds=5)


def main() -> None:
    linacs = loaded_snapshot(DAY, linacs=2)
    for method in BOOKING_METHODS:
        clinic = linacs.clinic.replace(booking=linacs.clinic.booking.replace(method=method))
        plan(linacs.replace(clinic=clinic), BRIEF)
    unbooked = (c for c in linacs.courses if c.status == "active" and not linacs.fractions_of(c.id))
    suggest(linacs, next(unbooked).id, effort=BRIEF)
    particles = loaded_ion_snapshot(DAY, orders_per_day=1)
    assert particles.clinic.ion is not None
    # Generating the centre has compiled `auto`.
    clinic = particles.clinic.replace(ion=particles.clinic.ion.replace(method="ga-ils"))
    plan(particles.replace(clinic=clinic), BRIEF)
    warm_up()


if __name__ == "__main__":
    main()
