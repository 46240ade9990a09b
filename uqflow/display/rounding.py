"""Numbers as text, with no more digits than mean something."""

from math import floor, isfinite, log10


def rounded(estimate: float, lower: float, upper: float) -> list[str]:
    """All three to the digit at which the interval's width has two."""
    size, width = max(abs(lower), abs(upper)), upper - lower
    if not (isfinite(width) and width > 1e-9 * size):
        return [f"{number:.9g}" for number in (estimate, lower, upper)]
    # The powers of ten of the first and last digit shown, which are nine at most.
    first = floor(log10(size))
    last = max(floor(log10(width)) - 1, first - 8)
    form = f".{max(-last, 0)}f" if 1e-4 <= size < 1e7 else f".{max(first - last, 0)}e"
    return [format(round(float(number), -last) + 0.0, form) for number in (estimate, lower, upper)]


def percent(share: float) -> str:
    """To two digits, but never 100% for what is less."""
    if 0.995 <= share < 1:
        return "over 99%"
    return f"{float(f'{100 * share:.2g}'):g}%"
