import pytest

from queuebounds.commands.rehearsal import rehearse
from queuebounds.sim.splitting.carrier import Carrier


@pytest.mark.long
def test_the_rehearsal_runs_to_its_end_and_reaches_the_kernels_of_splitting(monkeypatch):
    """Its process is silent, so a fault in it would only make first runs slower."""
    probed, probe = [], Carrier.probe
    monkeypatch.setattr(Carrier, "probe", lambda *given: probed.append(1) or probe(*given))
    rehearse(splitting=False)
    assert not probed
    rehearse(splitting=True)
    assert probed
