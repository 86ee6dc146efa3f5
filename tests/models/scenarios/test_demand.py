import numpy as np
import pytest

from queuebounds.models.errors import QueueboundsError
from queuebounds.models.scenarios.demand import Demand, as_demand


@pytest.mark.parametrize(("quiet", "busy"), [(0.9006, 1.1204), (0.7, 1.5), (0.6, 1.3), (1, 1)])
def test_a_quiet_and_a_busy_day_give_a_law_with_those_deciles_and_mean_1(quiet, busy):
    days = Demand(quiet, busy).days()
    assert np.quantile(days, [0.1, 0.9], method="hazen") == pytest.approx([quiet, busy], abs=1e-3)
    assert days.mean() == pytest.approx(1, abs=1e-3)


def test_listed_factors_are_the_law_and_are_written_only_if_given():
    demand = as_demand({"factors": [1.5, 0.5, 1], "busy": 1.4})
    assert (demand.days().tolist(), demand.quiet, demand.busy) == ([0.5, 1, 1.5], 0.5, 1.4)
    assert as_demand(demand.spec()) == demand and "factors" not in Demand().spec()


@pytest.mark.parametrize("factors", [1.2, [1, 0], ["many"], [1.0] * 1001])
def test_unsound_factors_are_refused(factors):
    with pytest.raises(QueueboundsError, match="factors"):
        as_demand({"factors": factors})
