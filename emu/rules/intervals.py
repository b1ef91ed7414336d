"""The range of each primitive operation, from the ranges of its operands."""

from itertools import product

from emu.rules.interpreter import MEANINGS
from emu.rules.syntax import Range

# For either operand held fixed, these are monotonic in the other, so corners bound them.
_AT_CORNERS = ("+", "-", "*", "//", "<<", ">>", "shift_toward_zero", "min", "max", "<", "<=")


def bits_of(low: int, high: int) -> int:
    """The width of the least signed register that holds the range."""
    return max(max(high, 0).bit_length(), max(~low, 0).bit_length()) + 1


def signed_range(bits: int) -> Range:
    return -(1 << bits - 1), (1 << bits - 1) - 1


def union(*ranges: Range) -> Range:
    return min(low for low, _ in ranges), max(high for _, high in ranges)


def within(inner: Range, outer: Range) -> bool:
    return outer[0] <= inner[0] and inner[1] <= outer[1]


def without_zero(ends: Range) -> Range:
    """Of a spike's value, where there is a spike."""
    low, high = ends
    return (low or 1, high or -1) if low or high else (1, 1)


def register(operator: str, bits: int) -> Range:
    """What `wrap` or `wrap_unsigned` can give."""
    return signed_range(bits) if operator == "wrap" else (0, (1 << bits) - 1)


def range_of(operator: str, *operands: Range) -> Range:
    if operator == "random":
        return 0, operands[0][1] - 1
    if operator in _AT_CORNERS or all(low == high for low, high in operands):
        results = [int(MEANINGS[operator](*corner)) for corner in product(*operands)]
        return min(results), max(results)
    (low, high), (other_low, other_high) = operands[0], operands[-1]
    if operator == "abs":
        return max(low, -high, 0), max(high, -low)
    if operator in ("==", "!="):
        apart = high < other_low or other_high < low
        return (int(operator == "!="),) * 2 if apart else (0, 1)
    if operator == "%":
        return 0, min(high, other_high - 1) if low >= 0 else other_high - 1
    if operator in ("wrap", "wrap_unsigned"):
        fits = within((low, high), register(operator, other_low))
        return (low, high) if fits else register(operator, other_high)
    masks = [high for low, high in operands if low >= 0]
    if operator == "&" and masks:
        return 0, min(masks)
    least, most = signed_range(bits_of(*union(*operands)))
    return (0 if len(masks) == 2 else least), most
