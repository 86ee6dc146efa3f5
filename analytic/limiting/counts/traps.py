"""Whether a law that seems to have settled may yet move on, much later. This is a heuristic."""

import numpy as np
from scipy.sparse.csgraph import dijkstra

from ....models.arrays import Ints
from ...bounds.timeline import Course
from ...solver.joint import Joint
from .generator import Generator, Pinned, in_force, widened

SEARCHED, DEPTH = 20_000, 2_000  # states, and jumps in a row
_WELL = 1e3  # the rise of a flow past its lowest, which shows a second place to settle
_STEADY = 0.7  # what is left of a flow that escapes, over a quarter of the depth


class Surroundings:
    """The states near a law, which has an error of about `accuracy`."""

    def __init__(self, course: Course, law: Joint, accuracy: float) -> None:
        edge = np.ones(len(law.states), dtype=bool)
        near = widened(in_force(course), law.states, edge, SEARCHED, DEPTH)
        self.generator, chances = Generator(course, near), law.on(near)[0]
        self.hub, self.unseen = chances.argmax(keepdims=True), chances <= accuracy

    def have_trap(self) -> bool:
        """Whether some jumps lead into a closed class, and none lead back."""
        labels = self.generator.classes()
        return bool(labels.min() < labels.max())

    def hold_back(self) -> bool:
        """Whether the flow of a trip from the likeliest state stops falling with the distance.

        Then what gets that far stays for long, or for ever.
        """
        generator, pinned = self.generator, Pinned(self.generator, self.hub)
        if not pinned.direct:  # iterations leave noise in place of the smallest flows
            return False
        graph = abs(generator.mean)
        graph.indices, graph.indptr = (  # as SciPy 1.13 needs them
            x.astype(np.intc) for x in (graph.indices, graph.indptr)
        )
        jumps = dijkstra(graph, indices=self.hub[0], unweighted=True)
        met = np.isfinite(jumps)
        layers: Ints = jumps[met].astype(np.int64)
        flows = (pinned.visits() * generator.outflow)[met]
        whole, unseen = (np.bincount(layers, own) for own in (flows, flows * self.unseen[met]))
        peaks = np.maximum.accumulate(whole)
        lowest = np.maximum(np.minimum.accumulate(whole / peaks) * peaks, 1e-280)
        half, later = whole[len(whole) // 2], whole[3 * len(whole) // 4]
        escapes = generator.exits.any() and later > max(_STEADY * half, 1e-280)
        return bool(escapes or (unseen > _WELL * lowest).any())
