"""The thresholds of the search for roots, and others that the engine shares with the kernel.

docs/search.md derives the method.
"""

from flowjump.blocks.arrays import EPS

# The width of a window, as a share of the span unless said otherwise.

DEGREE = 6
"""The degree of a window's series: 4, that of a guard which is linear in the state over a step of
RK45, and two more terms to show whether the series has converged."""
FIRST_WIDTH = 1e-4
"""Growing from too narrow a window costs less than halving from too wide a one, and misses less."""
GROWTH = 3
"""The factor by which the width grows after a window that needed no halving."""
STRETCH = 1.2
"""A window is stretched by up to this to the end of its piece, rather than leave a sliver."""
WIDEST = 1 / 32
"""Wider windows could alias a periodic guard."""
WIDEST_IF_FLAT = 1 / 256
"""A condition or a flat guard gives no warning that it is about to change."""
NARROWEST_IF_FLAT = 1 / 4096
"""Flat guards are sampled finely enough for their shortest pulse so far, down to this."""
FINEST, FINEST_INSTANTS = 1e-15, 8
"""A window as narrow as this share, or as so many instants, is not halved again."""
WINDOWS_IN_PIECE = 8
"""An exact advancer goes no further ahead than so many windows, since a root discards the rest."""

# When a window can hide no root. The *swing* is the sum of the sizes of a series' terms after the
# first, and its *error* that of the last two.

SMOOTH = 1e-3
"""A series whose error is below this share of its swing has converged."""
CLEAR = 16
"""A guard so many errors from zero is out of reach of the terms that the series leaves out. If
they fall by 3 each, they come to a third of an error; the rest is room for a slower fall."""
END_CLEAR = 8
"""Closer to zero than so many errors, an end of a window may hide a kink."""
SLOPES = (4, 9, 16, 2 * 36)
"""On [-1, 1], ``|T_k'| <= k**2``: for k = 2, 3 and 4, and then the weight of the error. That is
36 for its own two terms, doubled to cover those that the series leaves out."""
BENDS = (24 / 4, 80 / 4, 2 * 420 / 4)
"""``|T_k''| <= k**2 (k**2 - 1) / 3``, against ``T_2'' = 4``: likewise for 3, 4 and the error."""
FAINTEST, COARSEST = 1e-9, 1e-2
"""The range of the share of its distance from zero by which a rough guard may be unresolved."""
FAINT_RISE, FAINT_FALL = 1.2, 0.97
"""That share rises with each faint trace that is looked into, and falls, slower, when none is."""

# Rounding and noise, as a share of a guard's peak unless said otherwise.

STATE_ROUNDING = 64 * EPS
"""A guard may be off by this share of the largest state, ..."""
MOST_ROUNDING = 1e-10
"""... but a small guard beside a large state by no more than this."""
EDGES = 6
"""So many edges without a root between them are noise."""
NOISE_MARGIN = 8
"""Noise is taken to reach so many times the largest swing that was seen of it."""
NOISE_IN_SMOOTH = 64
"""The most noise, in errors, that a smooth window can hold."""
NOT_FLAT = 1e-12
"""A window that swings by less than this share of its margin tells nothing of noise."""
EDGE = 1e-3
"""A guard that is this far from zero at its root, or this noisy, has an edge there."""
ON_ROOT = 1e-6
"""A guard that is this small is still about its root."""
ONE_STAIR = 0.9
"""A swing is an edge if this share of it lies between two samples."""

# Around a root.

PROBE_GROWTH = 8
"""After a jump, a guard on its root is sampled at offsets that grow by this."""
DEAD_TIME, DEAD_INSTANTS = 1e-9, 4
"""A guard with an edge has no dead band, so it is ignored for this share of the elapsed time,
and so many instants."""
SAME_INSTANT = 0.75
"""A root within this share of an instant after an alarm joins it, whatever the rounding."""
EXTRAPOLATION = 1 / 64
"""A piece is trusted for this share of its length beyond its end."""
NEWTON_STEPS = 4
"""From the root of the series, Newton's method has converged in so many steps if it will."""
PAST_ROOT = 4
"""A located root lies past that of the interpolant by about so many eps of its time, at most."""
STOPPED = 1e-4
"""A guard that leaves its root below this share of the slope that it came with has been stopped."""
SHORT_FLIGHT = 1e-4
"""Only a flight below this share of the elapsed time is tested for being lost in rounding."""
LOST = 16
"""A flight no higher than so many roundings of its guard gains more from them than it loses."""
ABOUT_TO_FIRE = 1e-9
"""Where steps collapse, a guard that would fire within this share of the elapsed time does."""
GAPS_IN_STEP = 4
"""The first step after an event is at most so many of the last gap, since a root discards it."""

# When events may be piling up.

SUSPECT = 1e-9
"""Only a gap below this share of the time's size and the span's length is judged at all."""
CROWDED = 1e-3
"""A gap below this share of a block's longest may be one of an accumulation."""
BLUR_REACH = (1 / 100, 1000)
"""Gaps in this range of the time that a guard takes to get off its root are lost in rounding."""
VERY_CROWDED = 1e-5
"""The kernel leaves a gap below this share of the longest to Python, as rounding may soon tell."""

# Sliding.

ON_SURFACE = 4
"""A surface within so many tolerances of zero counts as reached."""
FINEST_FIT = 1e-10
"""Differences give the equivalent control to about this share of its range, and no better."""
NO_DRIFT, MOST_DRIFT = 1e4, 0.1
"""Beyond so many tolerances, or this share of the state, a surface has an edge and is left."""
