"""Counts as they stand in messages."""


def counted(count: float, noun: str, plural: str = "") -> str:
    """Such as "1 fraction". With a verb, give the plural too: "fraction is", "fractions are"."""
    number = f"{count:,}" if isinstance(count, int) else f"{count:g}"
    return f"{number} {noun if count == 1 else plural or noun + 's'}"
