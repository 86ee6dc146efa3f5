import re

import pytest

from queuebounds.reports.views.audit import _redrawn
from queuebounds.validation.claims.entries import PAPERS, read_paper
from queuebounds.validation.claims.judging import Auditor


def test_the_figures_of_the_papers_can_be_drawn():
    auditor = Auditor.of([entry for paper in PAPERS for entry in read_paper(paper).entries])
    figures = [f for paper in PAPERS for f in read_paper(paper).figures]
    small = [f for f in figures if not re.match("Example [5-8]", f.title)]
    charts = {figure.title: _redrawn(figure, auditor.queues) for figure in small}
    skipping, blocking = charts["Example 2: skipping against blocking, q = 0.9"].lines
    assert skipping.y[-1] < 0.01 and blocking.y[-1] == pytest.approx(0.1129, abs=1e-4)
