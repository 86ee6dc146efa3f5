"""On random models, no stated error is below the true one, however loose the tolerance."""

import numpy as np
import pytest

from queuebounds.analytic.solver import forward as solver
from queuebounds.analytic.solver.forward import solve_scenario
from queuebounds.models.queues.kinds import KINDS, as_queue
from queuebounds.models.scenarios.scenario import Scenario
from support import mostly_long, reference_laws

SIZE = 220
REFERENCE_ERROR = 2e-10


def random_rate(rng, scale):
    a, w = round(scale * rng.uniform(0.2, 1.5), 3), int(rng.integers(1, 9))
    forms = [
        a,
        f"{a}*(1 + sin({w}*pi*t))",
        f"{a}*(1 + cos(2*pi*t))^2/2",
        f"{a}*abs(sin({w}*t))",
        f"{a}*exp(-t/3)*sqrt(1 + t)",
        f"{a}*max(0, cos({w}*t))",
        {"steps": [[0, a], [0.3, 0], [0.7, 2 * a]], "period": 1},
    ]
    return forms[rng.integers(len(forms))]


def random_scenario(seed):
    rng = np.random.default_rng(seed)

    def pick(*options):
        return options[rng.integers(len(options))]

    kinds = [kind for kind in KINDS if kind != "network"]
    kind = kinds[seed % len(kinds)]
    rates = {"arrival": random_rate(rng, 3), "service": random_rate(rng, 2)}
    servers = {"servers": pick(1, 3, "inf", {"steps": [[0, 2], [0.4, 0], [0.6, 5]], "period": 1})}
    batch = {"batch": pick({"geometric": 0.7}, {"fixed": 9}, {"pmf": [0.5, 0, 0.2, 0.3]})}
    jumps = [
        {
            "to": pick("n + 1", "n + 3"),
            "rate": random_rate(rng, 1),
            "weight": pick("1", "1 + n/50"),
        },
        {"to": pick("floor(n/2)", "max(n - 2, 0)", "4"), "rate": rates["service"]},
        {"to": "n - 1", "rate": random_rate(rng, 0.2), "weight": pick("n", "sqrt(n)")},
    ]
    keys = {
        "multiserver": rates | servers | pick({}, {"capacity": 12}, {"abandonment": 0.5}),
        "catastrophe": rates | servers | batch | {"catastrophe": random_rate(rng, 1), "bulk": 2},
        "skipping": rates | batch,
        "group-service": rates | servers,
        "custom": {"jumps": jumps},
    }[kind]
    times = np.sort(rng.uniform(0, pick(1, 9), 5))
    return Scenario(as_queue({"kind": kind, **keys}), times=times, start=pick(0, 0, 3, 12))


def assert_errors_cover_the_true_ones(scenario):
    truth = reference_laws(scenario.chain, scenario.start, scenario.times, SIZE)
    assert 1 - truth.sum(axis=1).min() < REFERENCE_ERROR
    for tolerance in (1.0, 1e-1, 1e-3, 1e-6):
        solution = solve_scenario(scenario.replace(tolerance=tolerance))
        gap = truth.copy()
        gap[:, : solution.probabilities.shape[1]] -= solution.probabilities
        assert (np.abs(gap).sum(axis=1) <= solution.l1_error + REFERENCE_ERROR).all()
        mean_gap = np.abs(truth @ np.arange(SIZE) - solution.mean)
        assert (mean_gap <= solution.mean_error + SIZE * REFERENCE_ERROR).all()
        assert solution.l1_error.max() <= tolerance


@pytest.mark.parametrize("seed", mostly_long(range(40), 8))
def test_on_random_models(seed):
    assert_errors_cover_the_true_ones(random_scenario(seed))


@pytest.mark.parametrize("catastrophe", [0, 0.1, "1 + cos(2*pi*t)"])
@pytest.mark.parametrize("service", [0.4, "3 + sin(2*pi*t)"])
def test_where_cycles_are_skipped_as_early_as_they_may_be(catastrophe, service, monkeypatch):
    monkeypatch.setattr(solver, "_CHEAP_WORK", 0)
    rates = {"arrival": "1 - cos(2*pi*t)", "service": service, "catastrophe": catastrophe}
    queue = as_queue({"kind": "catastrophe", "servers": 3, **rates})
    assert_errors_cover_the_true_ones(Scenario(queue, horizon=40, points=28, start=6))
