"""The tuning constants of incidents. Those that find lapses are in series/runs.py and flow.py."""

SECOND = 10**9

TOGETHER_SECONDS, TOGETHER_STEPS = 600, 2
"""What begins within the longer of these begins together. Unused evidence drains in that time."""
QUIET = 3
"""An incident closes after this many times as long with nothing at fault."""
EACH_ALERT, EACH_LIMIT = 1 / 8, 1 / 2
"""An alert's evidence: so much, and so much more for each time its limit that it is beyond it."""
EACH_DUE = 2.0
"""Evidence drains by this for each alert that the alert rate explains. One brings about 0.4."""
WARM_UP = TOGETHER_SECONDS / 2
"""A series cannot page in its first so many seconds, or records if those come sooner. Its first
forecasts miss, and a false page would swallow the true ones that follow it."""
SETTLED_SECONDS, SETTLED_STEPS = 2 * 86_400, 1000
"""A lapse that has lasted both is given up on, as a retired host never comes back."""


def together(step: float) -> float:
    """In nanoseconds, as is the next."""
    return SECOND * max(TOGETHER_SECONDS, TOGETHER_STEPS * step)


def quiet(step: float) -> float:
    return QUIET * together(step)
