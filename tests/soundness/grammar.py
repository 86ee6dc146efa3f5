"""Random formulas from the whole grammar, with much of what floating point gets wrong."""

import re
from decimal import Decimal

# In a template X and Y are formulas, V is the variable, A and B are plain positive numbers, K is a
# whole one, H a huge one and S a small one. A letter stands for the same text throughout.
PLAIN = (
    *("X + Y", "X - Y", "X * Y", "A*X - B/K*Y + V", "X / (A + Y^2)", "X / Y", "-X", "-X^2 + +Y"),
    *("X²", "X³", "(A + abs(X))⁻¹", "X^K", "abs(X)^A", "A^X", "(A + abs(X))^sin(Y)", "2^-V*X"),
    *("X % A", "mod(X, A)", "X % -A", "mod(X, 1 + Y**2)", "min(X, Y)", "max(X, Y, A)", "abs(X)"),
    *("X < Y", "X <= A", "X > Y", "X >= A", "floor(X) == K", "round(X) != K", "A <= X < B + A"),
    *("X < A and Y > B", "X > A or not Y < B", "not floor(X)", "if(X < A, Y, V)", "if(X, Y, A)"),
    *("sin(X)", "cos(X)", "exp(-abs(X))", "exp(X)", "tanh(X)", "sqrt(abs(X))", "sqrt(X)", "log(X)"),
    *("log(A + X^2)", "ln(1 + abs(X))", "log10(A + abs(X))", "log2(K + abs(X))"),
    *("floor(X)", "ceil(X)", "round(X)", "sign(X - A)"),
)
CANCELLING = (
    *("(H + X) - H", "H*(1 - exp(-X/H))", "H*log(1 + abs(X)/H)", "(1 - cos(S*X))/S^2"),
    *("H*(sqrt(H^2 + abs(X)) - H)", "(X + S)^2 - X^2", "H*(X - X) + Y", "(1 + S)^(V/S) / e^V"),
    *("H*(sin(X)^2 + cos(X)^2 - 1) + Y", "H*(0.1*X + 0.2*X - 0.3*X)", "H*((A + S)*V - A*V)"),
    *(
        "(V^(K + S) - V^K)/S",
        "(V^(A + S) - V^A)/S",
        "V^A*V^B - V^(A + B)",
        "(V^pi - V^3.141592653589793)*H",
        "(10^15 - K)*V - (10^15 - 7)*V",
        "(1 + V)^(A + exp(-V))/V^sqrt(B)",
        "sin(X + H) - sin(H)",
    ),
)
SCALES = (
    *("H/(H + H*abs(X))", "(S*X)*(S*Y)*H*H", "X*H/H", "S*X", "H*X", "log(S*(1 + V))", "(V/A)^200"),
    *("exp(X)/(A + exp(X))", "log(1 + exp(X))", "V^K/(H^K + V^K)", "exp(-A*V)*exp(B*V)"),
    *("X^25/(1 + X^26)", "(V/A)^200/(1 + (V/A)^200)", "A + exp(V/B)/(1 + V)^200", "exp(-H*V)"),
    *("exp(-((V - A)/S)^2)", "exp(-1/(V + S))", "A^V/(B^V + K^V)", "exp(X)/(1 + exp(X))^2"),
)
STEPPED = (
    *("(V - A)^floor(K + V/B)", "(-1)^floor(X)", "X^if(V < A, 2, 3)", "(-A)^round(sin(X))"),
    *(
        "abs(X)^(K + S)",
        "(A + V)^(ceil(V/B) % 3 - 1)",
        "sign(X)^(10^23 + K)/(1 + exp(V))",
        "(-1)^(2^60 + K)*X",
    ),
    *("abs(X - A)", "max(0, A - abs(V - B)/S)", "sqrt(abs(V - A))", "abs(sin(X))^A"),
)
TIES = (
    *("floor(A*V)", "ceil(V/A)", "floor((A - S)*V)", "ceil((A + S)*V)", "round(A*V)", "V % A == 0"),
    *("floor(K + K*sin(X))", "floor(A + (K - A)*cos(V))", "floor(K*tanh(X))", "sin(X) >= 1"),
    *("ceil(exp(-A*V))", "floor(K - exp(-V))", "floor(K*V/(V + S))", "cos(X) > 1 - S", "X + S > X"),
    *("floor(sqrt(V))", "floor(log2(V + 1))", "ceil(log10(V + 1))", "floor((V + 1)^(1/3))"),
    *("sign(sin(pi*V/K))", "floor(100*min(X, A))", "max(X, A) > A", "floor(V/A)*A <= V - S"),
    *("floor(K*sin(floor(V))^2)", "(V - A)^2 > 0", "A*V >= A*K", "floor(H*V + A) - H*V"),
)
WAVES = (
    *("sin(A*V + B)", "cos(2*pi*V/A)", "sin(V) + sin((1 + S)*V)", "sin(A*V) + cos(K*A*V)"),
    *("sin(2*pi*V) + cos(6.283185307179586*V)", "sin(pi*V/K)*(V % A)", "V % A < B", "V % (A*pi)"),
    *("sin(V/3) + sin(0.3333333333333333*V)", "sin(V + sin(K*V))", "cos(pi*floor(V/A)/K)"),
    *("sin(V) + S*V", "floor(V/A) - floor(V/A - B)", "sin(sqrt(2)*V) + cos(sqrt(8)*V)"),
)
PARAMETERS = {"a": "0.7", "rho": "a/3 + 1e-18", "w": "2*pi*rho"}


def decimal(rng, least=-1, most=1):
    """A number of one to three digits, from 10^least up to 10^most."""
    digits = rng.choice([0, 1, 1, 2])
    whole = rng.randrange(10**digits, 10 ** (digits + 1))
    return format(Decimal(whole).scaleb(rng.randrange(least, most) - digits), "f")


def filled(template, **draws):
    """The template with each of its capitals drawn once."""
    texts = {letter: draws[letter]() for letter in sorted(set(re.findall("[A-Z]", template)))}
    return re.sub("[A-Z]", lambda letter: texts[letter[0]], template)


def formula(rng, variable, depth):
    """A formula in `variable`, which may be the text of a number."""
    if depth == 0:
        leaves = ("V", "V", "V", "V", "V", "A*V", "V/A", "V - A", "A", "K", "pi", "e", *PARAMETERS)
        template = rng.choice(leaves)
    else:
        family = rng.choice([PLAIN] * 5 + [CANCELLING, SCALES, STEPPED, TIES, WAVES])
        template = rng.choice(family)
    scales = (2, 3, 6, 9, 12, 15, 16, 17, 20, 23, 40, 150)
    return filled(
        template,
        X=lambda: f"({formula(rng, variable, depth - 1)})",
        Y=lambda: f"({formula(rng, variable, rng.randrange(depth))})",
        V=lambda: variable,
        A=lambda: decimal(rng),
        B=lambda: decimal(rng),
        K=lambda: str(rng.randint(1, 6)),
        H=lambda: f"{rng.choice([1, 1, 6, 1.7])}e{rng.choice(scales)}",
        S=lambda: f"{rng.choice([1, 1, 3, 2.5])}e-{rng.choice(scales)}",
    )
