import math

import pytest

from queuebounds import Custom, Multiserver, Scenario, Skipping, load
from queuebounds.models.queues.kinds import KINDS
from queuebounds.reports.views import model
from queuebounds.reports.views.formulas import typeset


def plain(text):
    return text.replace("\N{MINUS SIGN}", "-").replace("\N{GREEK SMALL LETTER GAMMA}", "g")


def told(scenario):
    found = model.model_of(scenario)
    jumps = [plain(f"{row.jump}: {row.rate}") for row in found.transitions]
    return jumps, [plain(line) for line in found.definitions]


@pytest.mark.parametrize(
    ("text", "shown"),
    [
        ("1+sin(2*pi*t)", "1 + sin(2πt)"),
        ("exp(-2*t)-t**2", "exp(-2t) - t²"),
        ("1/2*t", "1/2·t"),
        ("2^-3*t", "2^-3·t"),
        ("2^3*t", "2³·t"),
        ("t^2^3", "t^2³"),
        ("t²", "t²"),
        ("t^2.5", "t^2.5"),
        ("2*3*e", "2·3·e"),
        ("if(8<=t%24 and not t>50,a*t,-1)", "if(8 ≤ t mod 24 and not t > 50, a·t, -1)"),
        ("(1+t) per 5 min", "(1 + t) per 5 min"),
    ],
)
def test_a_printed_formula_means_what_was_typed(text, shown):
    assert plain(typeset(text)) == shown


def test_every_kind_of_queue_is_told():
    assert set(model._TELLERS) == set(KINDS.values())


@pytest.mark.parametrize(
    ("name", "jumps"),
    [
        ("skipping-1", ["n → k: λ(t) b(k) if k > n", "n → n - 1: μ(t) if n > 0"]),
        ("group-service", ["n → n + 1: λ(t)", "n → n - k: μ(t)/k, 1 ≤ k ≤ min(n, 10¹²)"]),
        (
            "catastrophe-1",
            [
                "n → n + 1: λ(t) if n > 0",
                "n → n - 1: μ(t) min(n, 3)",
                "n → 0: g(t)",
                "0 → k: β(t) b(k)",
            ],
        ),
    ],
)
def test_the_papers_queues_have_the_papers_jumps(name, jumps):
    assert told(load(name))[0] == jumps


def test_rates_are_given_with_their_units():
    queue = Multiserver(
        arrival="a*(1+sin(t))/h",
        service_time="4min",
        abandonment="1 + t",
        servers=[["07:00", 2], ["08:00", 5]],
        capacity=9,
        parameters={"a": 30, "unused": 1},
    )
    jumps, definitions = told(Scenario(queue, horizon="2h", unit="minute", clock="07:00"))
    assert jumps[0] == "n → n + 1: λ(t) if n < 9"
    assert definitions == [
        "λ(t) = a·(1 + sin(t))/h",
        "μ = 0.25 per minute (mean 4 minutes)",
        "S(t) = 2 servers, then 5 from 08:00",
        "θ(t) = 1 + t per minute",
        "a = 30",
    ]


def test_a_custom_rate_keeps_its_factors_apart():
    jumps = [
        {"to": "n+k", "rate": math.cosh, "batch": {"pmf": [0.25, 0.75]}},
        {"to": "n-1", "rate": "n+t*n", "weight": "1+n%2"},
        {"to": "0", "rate": 0.5},
    ]
    assert told(Scenario(Custom(jumps=jumps), horizon=1)) == (
        ["n → n + k: r₁(t) · b₁(k)", "n → n - 1: (n + t·n) · (1 + n mod 2)", "n → 0: r₃"],
        ["r₁(t) = the Python function cosh", "b₁(1) = 0.25, b₁(2) = 0.75", "r₃ = 0.5"],
    )


def test_a_large_model_is_cut_and_says_so():
    jumps = [{"to": f"n + {k}", "rate": " + ".join(["t"] * 100)} for k in range(1, 21)]
    found = model.model_of(Scenario(Custom(jumps=jumps), horizon=1))
    assert "20 kinds of jump, of which the first 8" in found.words
    assert all(len(line) < 160 and line.endswith("…") for line in found.definitions)


def test_a_subclass_is_not_given_its_parents_jumps():
    class Other(Skipping):
        kind = "other"

    queue = Other(arrival="t", service=2, batch={"fixed": 2})
    assert told(Scenario(queue, horizon=1)) == ([], ["arrival(t) = t", "service = 2"])


def test_a_network_is_told_station_by_station():
    scenario = load("tandem-blocking", "cutting=2", until="painting > 2")
    found = model.model_of(scenario)
    assert "sends 80% to painting" in found.words
    assert told(scenario)[0][1:] == [
        "cutting - 1: μ₁ (min(cutting, 2) - blocked)",
        "painting - 1: Erlang, mean 0.5, sd 0.3536",
    ]
    assert "from cutting = 2, painting = 0" in found.run and "once painting > 2" in found.run
