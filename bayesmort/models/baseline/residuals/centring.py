"""Centring a regression's draws on its point forecast.

The errors of `Sandwich` multiply, and no count is negative, so the mean of the draws would lie
above the point: by 0.1% at ten deaths a week, and by 8% at one in five weeks. That is nothing
beside one series' interval, but it does not cancel in a sum of many. So each target's
`expected_mean` is multiplied by one factor, the same in every draw, which makes the point its mean.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.random import Generator

from bayesmort._core.arrays import Array
from bayesmort.parts import Draws, Step, take_steps

_MEAN = "expected_mean"


def centred_draws(steps: Sequence[Step], draws: Draws, point: Array, rng: Generator) -> Draws:
    """Take the steps from the posterior's `draws` to counts whose mean is `point`."""
    # A trace may already hold the mean, as a user's own step made it.
    if _MEAN not in draws:
        draws = _up_to_the_mean(steps, draws, rng)
        draws[_MEAN] *= _factor(draws, point)
    return take_steps(steps, draws, rng)


def centred_steps(steps: Sequence[Step], pilot: Draws, point: Array, rng: Generator) -> list[Step]:
    """Return the steps with the factor fixed beforehand, from `pilot` draws of the posterior.

    A PyMC model needs this form, since it takes the steps for one draw at a time.
    """
    factor = _factor(_up_to_the_mean(steps, pilot, rng), point)
    (plain,) = (step for step in steps if step.name == _MEAN)
    scaled = replace(plain, function=lambda *inputs: plain.function(*inputs) * factor)
    return [scaled if step is plain else step for step in steps]


def _up_to_the_mean(steps: Sequence[Step], draws: Draws, rng: Generator) -> Draws:
    last = [step.name for step in steps].index(_MEAN)
    return take_steps(steps[: last + 1], draws, rng)


def _factor(draws: Draws, point: Array) -> Array:
    return np.asarray(point / draws[_MEAN].mean(axis=0))
