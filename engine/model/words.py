"""Counts as they stand in messages."""


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def all_given(fractions: int) -> str:
    return "its one fraction is given" if fractions == 1 else f"all {fractions} fractions are given"
