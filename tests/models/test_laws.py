"""Reading laws of service, and the stages that stand in for them."""

import math
import tomllib

import numpy as np
import pytest
from scipy import stats
from scipy.integrate import quad

import queuebounds as qb


def desk(law, servers=1):
    return qb.Multiserver(arrival=0.1, servers=servers, service_time=law)


def test_an_empirical_law_may_have_unequal_gaps():
    given = {"law": "empirical", "quantiles": np.array([0, 2, 12]), "chances": [0, 0.9, 1]}
    [law] = desk(given).law.laws
    assert law.mean == pytest.approx(0.9 * 1 + 0.1 * 7)
    assert law.sd == pytest.approx(math.sqrt(0.9 * 4 / 3 + 0.1 * (49 + 100 / 12) - 1.6**2))
    model = qb.Scenario(desk(given).scaled("service", 2), horizon=1)
    [law] = qb.load(tomllib.loads(qb.dumps(model))).queue.law.laws
    assert (law.quantiles, law.chances) == ((0, 1, 6), (0, 0.9, 1))
    assert desk({"law": "empirical", "quantiles": [0, 2, 12]}).law.laws[0].chances == (0, 0.5, 1)


def moments(stages):
    """The mean, the mean square and E exp(-S / E S^2), from the generator of the stages."""
    speeds, onward = np.array(stages).T
    flows = np.diag(speeds) - np.diag((speeds * onward)[:-1], 1)
    stays = np.linalg.inv(flows)
    mean, square = stays[0].sum(), 2 * (stays @ stays)[0].sum()
    ending = np.linalg.solve(flows + np.eye(len(stages)) / square, speeds * (1 - onward))
    return mean, square, ending[0]


@pytest.mark.parametrize(
    ("law", "real"),
    [
        ({"law": "gamma", "mean": 1, "sd": 3}, stats.gamma(1 / 9, scale=9)),
        ({"law": "lognormal", "mean": 1, "sd": 2}, stats.lognorm(math.log(5) ** 0.5, 0, 5**-0.5)),
        (
            {"law": "empirical", "quantiles": [0, 0.5, 15], "chances": [0, 0.9, 1]},
            stats.rv_histogram(([0.9, 0.1], [0, 0.5, 15]), density=False),
        ),
    ],
)
def test_a_fit_of_a_wide_law_has_its_mean_its_sd_and_its_transform(law, real):
    square = real.moment(2)
    transform = quad(lambda u: math.exp(-real.ppf(u) / square), 0, 1, points=[0.9])[0]
    assert moments(desk(law).stations[0].stages) == pytest.approx((1, square, transform))


@pytest.mark.parametrize("family", ["gamma", "lognormal"])
@pytest.mark.parametrize("sd", [0.75, 1, 1 + 1e-15, 1.001, 1.2, 30, 1000])
def test_a_hundred_servers_get_two_stages_with_the_mean_and_the_sd(family, sd):
    stages = desk({"law": family, "mean": 1, "sd": sd}, 100).stations[0].stages
    assert len(stages) == 1 + (sd != 1)
    assert all(0 <= onward <= 1 for _, onward in stages)
    assert moments(stages)[:2] == pytest.approx((1, 1 + sd**2))


def test_a_gamma_law_is_exact_only_while_its_stages_are_affordable():
    law = {"law": "gamma", "mean": 4, "sd": 1}
    assert (len(desk(law, 2).stations[0].stages), desk(law, 2).stand_ins()) == (16, [])
    assert len(desk(law, 100).stations[0].stages) == 2
    assert "but the sd 2.83, not 1," in desk(law, 100).stand_ins()[0]
    assert desk(law | {"sd": 4}).law is None


@pytest.mark.parametrize(
    "law",
    [
        {"law": "erlang", "mean": "10min", "stages": 3},
        {"law": "fixed", "mean": "20s"},
        {"law": "empirical", "quantiles": ["20s", "1h", "1h"], "chances": [0, "1/3", 1]},
        {
            "steps": [
                ["00:00", {"law": "exponential", "mean": "1h"}],
                ["08:00", {"law": "hyperexponential", "mean": "7s", "sd": "1min"}],
            ],
            "period": "24h",
        },
    ],
)
def test_a_law_is_written_as_it_was_read_even_when_scaled(law):
    model = qb.Scenario(desk(law), horizon=1, unit="minute")
    faster = model.replace(queue=model.queue.scaled("service", 3))
    for each in (model, faster):
        assert qb.load(tomllib.loads(qb.dumps(each))).queue == each.queue
    assert faster.queue.law.laws[0].mean == pytest.approx(model.queue.law.laws[0].mean / 3)


@pytest.mark.parametrize(
    ("law", "words"),
    [
        ({"law": "lognorm", "mean": 1}, "lognormal"),
        ({"mean": 1, "sd": 1}, "'law' is missing"),
        ({"law": "gamma", "mean": 1}, "'sd' is missing"),
        ({"law": "gamma", "mean": 1, "sd": 0}, "sd: 0 is not above zero"),
        ({"law": "gamma", "mean": math.nan, "sd": 1}, "mean: nan"),
        ({"law": "fixed", "mean": 1e-320}, "outside the limits"),
        ({"law": "fixed", "mean": 1, "sd": 1}, "has the sd 0"),
        ({"law": "empirical", "quantiles": [0, 1e300]}, "outside the limits"),
        ({"law": "empirical", "quantiles": "1, 2"}, "quantiles: list"),
        ({"law": "empirical", "quantiles": [2, 1]}, "never fall"),
        ({"law": "empirical", "quantiles": [[1], 2]}, "not a number"),
        ({"law": "empirical", "quantiles": [1, 2], "chances": [1]}, "each of the 2"),
        ({"law": "empirical", "quantiles": [1, 2], "chances": [0.5, 0.5]}, "rise from 0 to 1"),
        ([[0, {"law": "fixed", "mean": 1}], [1, 2]], "give each step a law"),
    ],
)
def test_faults_are_named(law, words):
    with pytest.raises((qb.InputError, qb.LimitError), match=words):
        desk(law)
