"""Unlimited servers, for any law of service. Start at `solve_unlimited` in `counts.py`.

The number present is Poisson, beside those who were there at the start. `routes.py` follows the
customers to each station, and `means.py` finds how many remain: the arrival rate convolved
(`convolution.py`) with the chance of staying. `survival.py` encloses that chance for one service,
and `sums.py` for several in a row, in the polynomials of `curves.py`. `quantities.py` reads `of`.
"""
