"""The forward recursion over a record's periods, in JAX."""

import math
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from rdfit.data.histories import CENSORED, FOUND_DEAD
from rdfit.design.pack import Rows
from rdfit.hmm.latent import Drifting
from rdfit.hmm.recursion import Transition, predict
from rdfit.hmm.stepping import Steps

LOG_2 = math.log(2)


class Hidden(NamedTuple):
    """The hidden Markov model of some records."""

    initial: Array  # [state, class, record], in period `start`
    transitions: list[Transition]  # their further axes are [class, interval, record]
    emission: Array  # [state, class, period, record]: the probability of what was observed
    rows: Rows
    censoring: bool  # whether any interval of a record may be left out
    drifting: Drifting | None = None  # a latent covariate, which changes after the transitions
    before_windows: list[Transition] | None = None  # with `rows.exposure`, the transitions over the time survived
    periods: Any = slice(None)  # which of the chain's times are the study's periods, if it has one for every step


class Forward(NamedTuple):
    loglik: Array  # [record]
    membership: Array  # [class, record]: the probability of each class, given the record
    # With `trace`, for each step: the mass of the living before it is observed, and of the dead; and their log scale.
    trace: Any = None


def forward(chain: Hidden, tilt: Array | None = None, *, best: bool = False, trace: bool = False) -> Forward:
    """The probability of each record after its start, summed over the paths of hidden states.

        alpha_t = (alpha_{t-1} G_t) * e_t,    L = sum of alpha_T

    Between two captures of a robust design that gives a cell of L1, as in Table A2 of Kendall et al. (1997): the step
    out of the release is phi f, each step through a period without a capture is phi G, and the step into the recapture
    is phi d p*.

    A tracked animal's death lies in a window. In each interval that has the chance of a death in all its time at risk,
    less that of one in the time which it is known to have survived.

    The dead are counted only after a record's last event, so that the living cannot underflow across a long gap.

    Args:
        chain: The model.
        tilt: `[period, state, 1, record]`, a factor on each state. See `occupancy`.
        best: Take the likeliest path in place of the sum.
        trace: Keep every step.
    """
    rows = chain.rows
    n_periods = len(chain.rows.seen)
    sources = [own.sources for own in chain.transitions]

    def step(carry: tuple[Array, Array], now: tuple[Any, ...]) -> tuple[tuple[Array, Array], Any]:
        living, dead = carry
        period, values, emission, event, factor, drift, window = now
        transitions = [Transition(index, *own) for index, own in zip(sources, values, strict=True)]
        predicted, ended = predict(living, transitions, jnp, best=best)
        predicted = chain.drifting.step(predicted, drift) if chain.drifting else predicted
        is_followed = (period > rows.start) & (period <= rows.stop)
        is_followed = is_followed & (event != CENSORED) if chain.censoring else is_followed
        dying = jnp.where(is_followed & (period > rows.last), ended[-1], 0.0)
        if len(ended) > 1:
            dying = jnp.where(is_followed & (event == FOUND_DEAD), ended[0], dying)
        if window is not None:
            is_in_window, values = window
            earlier = predict(
                living, [Transition(index, *own) for index, own in zip(sources, values, strict=True)], jnp
            )
            dying = jnp.where(is_followed & is_in_window, ended[0] - earlier[1][0], 0.0)
        dead = jnp.maximum(dead, dying) if best else dead + dying
        living = jnp.where(is_followed, predicted * emission, living)
        living = living if factor is None else living * factor
        exponent, scale = _rescaling(jax.lax.stop_gradient((living.sum(axis=0) + dead).sum(axis=0)))
        return (living * scale, dead * scale), (exponent, (predicted, ended) if trace else None)

    living = chain.initial if tilt is None else chain.initial * tilt[0]
    dead = jnp.zeros(living.shape[1:])
    log_scale = 0.0
    kept = None
    if n_periods > 1:
        by_step = partial(_by_step, n_steps=n_periods - 1)

        def in_turn(transitions: list[Transition]) -> Any:
            return jax.tree.map(by_step, [(own.moves, own.deaths) for own in transitions])

        inputs = (
            jnp.arange(1, n_periods),
            in_turn(chain.transitions),
            _by_step(chain.emission, n_periods)[1:],
            rows.seen[1:, 0],
            None if tilt is None else tilt[1:],
            chain.drifting and chain.drifting.inputs,
            chain.before_windows and (rows.exposure[1] > 0, in_turn(chain.before_windows)),
        )
        (living, dead), (exponents, masses) = jax.lax.scan(step, (living, dead), inputs)
        log_scale = exponents.sum(axis=0) * LOG_2
        kept = (*masses, (jnp.cumsum(exponents, axis=0) - exponents) * LOG_2) if trace else None
    mass = jnp.maximum(living.max(axis=0), dead) if best else living.sum(axis=0) + dead
    total = mass.max(axis=0) if best else mass.sum(axis=0)
    return Forward(jnp.log(total) + log_scale, mass / total, kept)


def occupancy(chain: Hidden, *, best: bool = False) -> Array:
    """`[state, period, record]`: the probability of each living state, given the whole record.

    That is the derivative of the log-likelihood by a factor on the state, so the backward pass comes free. With `best`
    it is 1 along the likeliest path. There the factors differ a little, so that equally likely paths do not mix.
    """
    period, state = np.indices((len(chain.rows.seen), len(chain.initial)))
    preference = 1e-10 * (len(chain.initial) - state) * np.sqrt(2.0 + period) if best else 0.0 * state
    tilt = (1 + preference)[..., None, None] * jnp.ones(len(chain.rows.start))
    slopes = jax.grad(lambda own: forward(chain, own, best=best).loglik.sum())(tilt)
    return slopes[chain.periods, :, 0].swapaxes(0, 1)


def by_class(chain: Hidden) -> Array:
    """`[class, period, record]`: the probability of being alive in each class, given the whole record."""
    tilt = jnp.ones((len(chain.rows.seen), 1, *chain.initial.shape[1:]))
    return jax.grad(lambda own: forward(chain, own).loglik.sum())(tilt)[chain.periods, 0].swapaxes(0, 1)


def with_every_step(chain: Hidden, steps: Steps) -> Hidden:
    """The same records with an occasion after every step, on which nobody looked unless it is one of the study's.

    The transitions must have a value for each step. A record is censored in the steps that its site passes over.
    """
    rows = chain.rows
    moment = jnp.asarray(steps.moment_of_period)
    period = np.append(0, steps.interval + 1)
    is_period = np.append(True, steps.is_last)[:, None]
    is_taken = jnp.pad(steps.before >= 0, ((1, 0), (0, 0)), constant_values=True)[:, None]
    seen = jnp.where(is_taken, rows.seen[period], CENSORED)
    rows = rows._replace(seen=seen, start=moment[rows.start], last=moment[rows.last], stop=moment[rows.stop])
    emission = jnp.broadcast_to(chain.emission, (*chain.emission.shape[:2], len(moment), chain.emission.shape[3]))
    emission = jnp.where(is_period, emission[:, :, period], 1.0)
    return chain._replace(emission=emission, rows=rows, censoring=True, periods=steps.moment_of_period)


def _by_step(values: Array, n_steps: int) -> Array:
    """From `[..., interval, record]`, with the intervals on the first axis."""
    return jnp.moveaxis(jnp.broadcast_to(values, (*values.shape[:-2], n_steps, values.shape[-1])), -2, 0)


def _rescaling(total: Array) -> tuple[Array, Array]:
    """The binary exponent of `total`, and 2 to minus that: exact, without a logarithm, and with no derivative."""
    exponent = (jax.lax.bitcast_convert_type(jnp.abs(total), jnp.int64) >> 52) - 1023
    return exponent, jax.lax.bitcast_convert_type((1023 - exponent) << 52, jnp.float64)
