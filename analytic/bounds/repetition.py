"""Chains whose period is declared rather than proven."""

from dataclasses import replace

from ...models.chain import Chain
from ...models.rates.forms import Function, Rate, Steps


def _steps(steps: Steps, period: float) -> Steps:
    if steps.period is not None and steps.period <= period:
        return steps
    count = sum(time < period for time in steps.times)
    return Steps(steps.times[:count], steps.values[:count], period)


def _rate(rate: Rate, period: float) -> Rate:
    if isinstance(rate, Steps):
        return _steps(rate, period)
    if rate.period == 0 or (rate.period is not None and not rate.guaranteed):
        return rate
    value = rate.scalar()
    jumps = rate.jumps if isinstance(rate, Function) else ()
    return Function(
        lambda time: value(time if time <= period else time % period), None, period, jumps
    )


def repeated(chain: Chain, period: float | None) -> Chain:
    """The chain with its first `period` repeated, unless it has a proven period or that is None."""
    if chain.period is not None or not period:
        return chain
    rates = tuple(_rate(rate, period) for rate in chain.rates)
    return replace(chain, rates=rates, schedule=_steps(chain.schedule, period))
