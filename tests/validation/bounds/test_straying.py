import numpy as np
import pytest
from scipy.integrate import solve_ivp

from queuebounds import Catastrophe, GroupService, Multiserver, Skipping
from queuebounds.validation.bounds.straying import Stretches, stray

SIZE = 60
SHIFTS = {"steps": [[0, 1], [0.31, 4], [0.62, 2]], "period": 0.9}
QUEUES = [
    Multiserver(arrival="2 + 2*sin(9*t)", service=1, servers="inf"),
    Multiserver(arrival=SHIFTS, service=2, servers={"steps": [[0, 1], [0.77, 5]]}),
    Catastrophe(arrival=2, service="1 + t", catastrophe="abs(sin(3*t))", servers=2),
    Skipping(arrival=2, service=1, batch={"geometric": 0.5}),
    GroupService(arrival=2, service="1 + cos(2*pi*t)", servers=3),
]


@pytest.mark.parametrize("queue", QUEUES)
def test_a_difference_of_laws_stays_as_near_its_chords_as_is_said(queue):
    chain, times = queue.chain(5), np.linspace(0, 1.5, 1201)
    start = np.eye(SIZE)[5] - np.eye(SIZE)[0]
    options = {"t_eval": times, "rtol": 1e-8, "atol": 1e-11}
    exact = solve_ivp(lambda t, d: d @ chain.generator(t, SIZE), (0, 1.5), start, **options).y.T
    for step in 600, 60, 6:
        rows = np.arange(0, 1200, step)
        before, after, errors = exact[rows], exact[rows + step], np.zeros((len(rows), 2))
        stretches = Stretches(times[rows], times[rows + step], before, after, errors)
        shares = np.arange(step)[:, None, None] / step
        off = exact[rows + np.arange(step)[:, None]] - before - shares * (after - before)
        for measure, weights in ("l1", np.ones(SIZE)), ("mean", np.arange(SIZE)):
            true, said = (np.abs(off) @ weights).max(axis=0), stray(chain, 1.5, stretches, measure)
            assert (true <= said).all()
            assert step > 6 or np.median(said / true) < 20
