"""Short ways to write the scenarios of the tests of the long run."""

from queuebounds.inputs.scenarios.files import load

WAVE = "1 + sin(2*pi*t)"


def scenario(kind="multiserver", tolerance=1e-8, period=None, horizon=3, **queue):
    run = {"horizon": horizon, "points": 5, "tolerance": tolerance}
    return load(
        {"queue": {"kind": kind, **queue}, "run": run | ({"period": period} if period else {})}
    )


def custom(*jumps, **run):
    rows = [dict(zip(("to", "rate", "weight", "batch"), jump, strict=False)) for jump in jumps]
    return scenario("custom", jumps=rows, **run)


def steps(*rows, **period):
    return {"steps": [list(row) for row in rows], **period}
