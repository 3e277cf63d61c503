"""What an order takes over from a protocol whose minutes depend on the linac."""

from engine.model import MachineMinutes, Protocol


def usual_minutes(protocol: Protocol) -> int | None:
    """For a linac without minutes of its own. If the protocol states none, the longest leaves enough time."""
    return protocol.later_minutes or max((m.later_minutes for m in protocol.machine_minutes), default=None)


def minutes_by_machine(
    protocol: Protocol, first: int | None, later: int | None
) -> tuple[MachineMinutes, ...]:
    """A length that the order states holds on every linac."""
    if later is not None:
        return ()
    return tuple(m if first is None else m.replace(first_minutes=first) for m in protocol.machine_minutes)
