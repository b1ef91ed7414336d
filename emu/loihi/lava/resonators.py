"""A resonator's sine and cosine, after Lava has turned them into a period and a decay and back.

That round trip often moves them by 1, and the last bit of an arctangent decides it. On processors
with AVX-512, NumPy 1.26 has an arctangent of its own, so Lava's result depends on the processor.
We follow that one, since Lava's vectors come from it.
"""

import math
from decimal import Context, Decimal, localcontext

_ONE = 4096
_SERIES_TERMS = 100  # Each is at most half of the one before.


def coefficients(sine: int, cosine: int, *, avx512: bool = True) -> tuple[int, int]:
    s, c = sine / _ONE, cosine / _ONE
    angle = _measured_arctangent(s, c) if avx512 and s and c else math.atan2(s, c)
    size = 1 - (1 - math.sqrt(s**2 + c**2))
    period = 1 / (angle / 2 / math.pi) if angle else math.inf
    turn = 2 * math.pi / period
    return int(size * math.sin(turn) * _ONE), int(size * math.cos(turn) * _ONE)


def _measured_arctangent(y: float, x: float) -> float:
    """NumPy's, as measured on random arguments.

    It rounds the quotient first, and its error is then a ripple of 2^-55 times that quotient.
    """
    quotient = min(abs(y), abs(x)) / max(abs(y), abs(x))
    ripple = 2.0**-55 * (1 - 0.93 * math.cos(40 * math.asin(quotient)))
    with localcontext(Context(prec=40)):
        exact = Decimal(quotient)
        term, total = exact / (1 + exact**2), exact * Decimal(ripple)
        for n in range(1, _SERIES_TERMS):  # Euler's series.
            total, term = total + term, term * 2 * n / (2 * n + 1) * exact**2 / (1 + exact**2)
    angle = math.pi / 2 - float(total) if abs(y) >= abs(x) else float(total)
    return math.copysign(math.pi - angle if x < 0 else angle, y)
