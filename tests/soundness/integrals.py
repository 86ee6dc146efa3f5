"""Random rates whose integrals are known in closed form. Times are Fractions."""

from collections.abc import Callable
from fractions import Fraction
from typing import NamedTuple

from .grammar import decimal, filled
from .judge import worth

# A rate, its integral from 0, and the power of ten below which the horizon lies. The letters are
# those of grammar.py; L is a late time.
FORMULAS = (
    ("A + A*sin(B*t + K)", "A*t + A*(cos(K) - cos(B*t + K))/B", 3),
    ("A*cos(pi*t/B)²", "A*t/2 + A*B*sin(2*pi*t/B)/(4*pi)", 3),
    ("2 + sin(t) + cos((1 + S)*t)", "2*t + 1 - cos(t) + sin((1 + S)*t)/(1 + S)", 2),
    ("abs(sin(t/B))", "B*(2*floor(t/B/pi) + 1 - cos((t/B) % pi))", 3),
    ("A*(t % B)", "A*(floor(t/B)*B^2 + (t % B)^2)/2", 3),
    (
        "if(t % (A + B) < A, K, 0.5)",
        "t/2 + (K - 0.5)*(A*floor(t/(A + B)) + min(t % (A + B), A))",
        3,
    ),
    ("floor(t/K)", "floor(t/K)*(t - K*(floor(t/K) + 1)/2)", 1),
    ("1 + (-1)^floor(t/B)", "2*B*floor(t/B/2) + 2*min(t % (2*B), B)", 2),
    ("floor(1 + sin(t))", "pi*floor(t/(2*pi)) + min(t % (2*pi), pi)", 3),
    ("floor(2*tanh(t/B))", "max(0, t - B*log(3)/2)", 3),
    ("abs(t - A)^(2 + floor(t/1000))", "((t - A)^3 + A^3)/3", 1),
    ("H*(1 - exp(-t/H))", "H*t - H^2*(1 - exp(-t/H))", 1),
    ("H*log(1 + t/H)", "H*((H + t)*log(1 + t/H) - t)", 1),
    ("(1 - cos(S*t))/S^2", "(t - sin(S*t)/S)/S^2", 1),
    ("(H + A*t) - H", "A*t^2/2", 1),
    ("H*(1 - exp(-A/H))", "H*(1 - exp(-A/H))*t", 2),
    ("H/(H + H*t)", "log(1 + t)", 6),
    ("(S*t)*(S*t)/S/S", "t^3/3", 1),
    ("A*exp(B*t)/(99 + exp(B*t))", "A*log((99 + exp(B*t))/100)/B", 3),
    ("1 + tanh(K*(t - A))", "2*t + log((1 + exp(-2*K*(t - A)))/(1 + exp(2*K*A)))/K", 2),
    ("K*t^(K - 1)/(A^K + t^K)", "log(1 + (t/A)^K)", 4),
    ("sqrt(abs(t - A))", "(A^1.5 + sign(t - A)*abs(t - A)^1.5)*2/3", 1),
    ("t^A/10^A", "t^(A + 1)/(A + 1)/10^A", 1),
    ("max(0, A - t)", "(A^2 - max(0, A - t)^2)/2", 4),
    ("1000*(L <= t < L + A/1000)", "1000*max(0, min(t - L, A/1000))", 4),
    ("1000/(1 + 1e6*(t - L)^2)^1.5", "(t - L)/sqrt(1e-6 + (t - L)^2) + L/sqrt(1e-6 + L^2)", 4),
    ("log10(1 + t) + log2(1 + t)", "((1 + t)*ln(1 + t) - t)*(1/ln(10) + 1/ln(2))", 1),
)


class Known(NamedTuple):
    """A rate as a scenario gives it, a horizon for it, and the times at which it may jump."""

    given: object
    integral: Callable[[Fraction], Fraction]
    horizon: Fraction
    breaks: list


def meant(number):
    return Fraction(repr(float(number)))


def written(number):
    """A float if that means the number, and else a quotient."""
    return float(number) if meant(number) == number else str(number)


def steps(rows, period=None):
    """Steps as a scenario gives them."""
    given = {"steps": [[written(time), written(value)] for time, value in rows]}
    return given | ({"period": written(period)} if period else {})


def _stepped(rows, period, horizon):
    def within(time):
        stops = [start for start, _ in rows[1:]] + [time]
        spans = zip(rows, stops, strict=True)
        return sum(value * max(min(stop, time) - start, 0) for (start, value), stop in spans)

    def integral(time):
        return time // period * within(period) + within(time % period) if period else within(time)

    late = (horizon // period - 1) * period if period else 0
    breaks = [shift + start for start, _ in rows for shift in {0, late}]
    return Known(steps(rows, period), integral, horizon, breaks)


def _pulses(rng):
    """Short and tall, at times that no float holds."""
    rows, time = [(0, rng.choice([0, 0, Fraction(1, 10**5)]))], 0
    for _ in range(rng.randint(1, 3)):
        width = Fraction(decimal(rng, -5, -1))
        time += Fraction(decimal(rng, 0, 4)) + Fraction(decimal(rng, -3, 0))
        rows += [(time, round(Fraction(decimal(rng)) / width)), (time + width, 0)]
    return _stepped(rows, None, time + 1)


def _cycles(rng):
    period = Fraction(decimal(rng, -2, 2)) / rng.choice([1, 1, 3, 7])
    count = rng.choice([2, 5, 30, 300, 2000])
    starts = [0, *sorted(rng.sample(range(1, 100), rng.randint(1, 3)))]
    size = Fraction(f"{10 / float(count * period):.1g}")
    rows = [(period * k / 100, size * Fraction(decimal(rng)) * (k % 3 != 1)) for k in starts]
    return _stepped(rows, period, count * period)


def _formula(rng):
    rate, integral, most = rng.choice(FORMULAS)
    horizon = Fraction(decimal(rng, max(most - 3, -1), most))
    late = horizon * Fraction(rng.randrange(1, 1000), 1001)
    late = meant(f"{float(late):.7g}")
    rate, integral = filled(
        f"{rate};{integral}",
        A=lambda: decimal(rng),
        B=lambda: decimal(rng),
        K=lambda: str(rng.randint(1, 6)),
        L=lambda: repr(float(late)),
        H=lambda: f"{rng.choice([1, 6])}e{rng.choice([3, 6, 9, 12, 17, 23])}",
        S=lambda: f"1e-{rng.choice([2, 4, 6, 9, 15, 30])}",
    ).split(";")
    return Known(rate, lambda time: worth(integral, t=time), horizon, [late])


def random_rate(rng, total, repeating=False):
    """A rate whose integral over its horizon is at most about `total`."""
    rate = _cycles(rng) if repeating else rng.choice([_formula] * 4 + [_pulses, _cycles])(rng)
    if (whole := rate.integral(rate.horizon)) <= total:
        return rate
    factor = Fraction(f"{float(total / whole):.1g}")
    if isinstance(rate.given, str):
        given = f"{float(factor)} * ({rate.given})"
    else:
        rows = [
            [time, written(factor * Fraction(str(value)))] for time, value in rate.given["steps"]
        ]
        given = rate.given | {"steps": rows}
    return rate._replace(given=given, integral=lambda time: factor * rate.integral(time))
