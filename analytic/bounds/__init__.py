"""Our bounds on convergence and perturbation, which never use the solver. It uses their norms.

Start at `own.py`. The method is in `lognorm.py`, and reads the rates through `timeline.py`.
Chains that it does not reach are left to `limiting/approach.py`.
"""
