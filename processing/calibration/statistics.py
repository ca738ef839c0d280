"""Constants of the normal distribution, and a guard against dividing by zero."""

MAD_TO_DEVIATION, MEDIAN_SIZE = 1.4826, 0.6745
"""A deviation is the first times the median absolute error, which is the second in deviations."""
WITHIN_95, WITHIN_95_PLANE, WITHIN_95_SPACE = 1.96, 2.45, 2.8
"""Deviations that hold 95 % of the errors in one, two and three dimensions."""
TINY = 1e-300
"""Added to a divisor that is zero for a dead channel."""
