"""What trials have compared, and what they found."""

import re
import signal
from collections import Counter
from contextlib import contextmanager
from dataclasses import dataclass, field

import numpy as np

from queuebounds import QueueboundsError

PATIENCE = 120  # seconds of CPU, after which a trial counts as a hang


@dataclass
class Tally:
    """Comparisons by what was compared, the largest truth / bound of each, and any faults.

    `examples` has an input for each cause of refusal.
    """

    counts: Counter = field(default_factory=Counter)
    closest: dict = field(default_factory=dict)
    faults: list = field(default_factory=list)
    examples: dict = field(default_factory=dict)

    def hold(self, case, name, truth, bound, least=1e-6):
        """`truth` is a lower limit, so a bound below it is certainly wrong.

        Below `least`, it says nothing of how sharp the bound is.
        """
        truth, bound = np.broadcast_arrays(np.atleast_1d(truth), bound)
        informative = (truth > least) & (bound > 0) & (bound != 2)
        share = (truth[informative] / bound[informative]).max(initial=0.0)
        self.closest[name] = max(self.closest.get(name, 0.0), float(share))
        worst = np.argmin(bound >= truth)
        found = f"{bound.flat[worst]:.6g} where the truth is {truth.flat[worst]:.6g}"
        self.expect(case, name, (bound >= truth).all(), found)

    def expect(self, case, name, true, found):
        self.counts[name] += 1
        if not true:
            self.faults.append(f"seed {case}: {name} is {found}")

    @contextmanager
    def refusals(self, case, kind):
        """Count a refusal by its cause, less the places and numbers that it names."""
        try:
            yield
        except QueueboundsError as error:
            cause = re.sub(r"'.*?'|(?<![a-z])-?\d[\d.,]*(e[-+]?\d+)?", "#", str(error))
            cause = re.sub(r"^((\w+|jump #|cannot read #|# at n = #|parameter #): )+", "", cause)
            name = f"{kind}: refused: {cause[:56]}"
            self.counts[name] += 1
            self.examples.setdefault(name, f"seed {case}")

    def add(self, other):
        self.counts += other.counts
        self.faults += other.faults
        self.examples = other.examples | self.examples
        for name, share in other.closest.items():
            self.closest[name] = max(self.closest.get(name, 0.0), share)


def _give_up(*_):
    raise TimeoutError(f"no answer after {PATIENCE} s")


def attempt(trial, seed):
    """A trial in which any error is a fault too, and so is a hang."""
    before = signal.signal(signal.SIGPROF, _give_up)
    signal.setitimer(signal.ITIMER_PROF, PATIENCE)
    try:
        return trial(seed)
    except Exception as error:
        return Tally(faults=[f"seed {seed}: {trial.__module__} met {error!r}"])
    finally:
        signal.setitimer(signal.ITIMER_PROF, 0)
        signal.signal(signal.SIGPROF, before)
