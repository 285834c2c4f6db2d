"""Any family's likelihood, composed from its declaration: first capture, within periods, and between them."""

from dataclasses import dataclass
from functools import cached_property

import jax
import jax.numpy as jnp
from jax import Array

from rdfit.declare.expressions import as_expression
from rdfit.declare.structure import DEAD, Census, Release, Structure, SuperPopulation
from rdfit.design.compact import Compact
from rdfit.design.pack import Packed
from rdfit.design.records import CAPTURE, CENSUS
from rdfit.hmm import uncaught
from rdfit.hmm.forward import Forward, forward, through_missed_years
from rdfit.hmm.links import at_period, log_where
from rdfit.hmm.rates import Rates
from rdfit.hmm.within import ByState, ClosedSample, OneLook


@dataclass(frozen=True)
class Kernel:
    """Everything that compiled code depends on besides its arrays. Every result has the records on its last axis."""

    structure: Structure
    links: tuple[tuple[str, str], ...]
    lifelong: bool
    unit_intervals: bool
    censoring: bool
    steps: tuple[int, ...] = ()

    def __call__(self, theta: Array, arrays: Packed | Compact) -> Array:
        """Each record's log-likelihood."""
        if isinstance(arrays, Compact):
            return jnp.concatenate([self(theta, arrays.between), self(theta, arrays.within)])
        return Evaluation(self, theta, arrays).loglik()

    def terms(self, theta: Array, arrays: Packed) -> tuple[Array]:
        return (self(theta, arrays),)

    def cost(self, theta: Array, weights: Array, arrays: Packed) -> Array:
        """The negative log-likelihood, with other weights than the records' own."""
        return -(weights * jnp.where(weights > 0, self(theta, arrays), 0.0)).sum()

    def inflation(self, theta: Array, arrays: Packed) -> tuple[Array]:
        """`[origin, period, record]`: the animals present for each one caught, 1 / p* averaged over its classes."""
        return (Evaluation(self, theta, arrays).inflation(),)

    def missed(self, theta: Array, caught: Array, arrays: Packed) -> Array:
        """The animals missed, by Horvitz and Thompson, for the numbers `caught` by `[origin, period, record]`."""
        return (caught * (Evaluation(self, theta, arrays).inflation(caught > 0) - 1)).sum()

    def inflation_and_life(self, theta: Array, arrays: Packed) -> tuple[Array, Array]:
        """`inflation`, and the probability of being alive given the record, in the periods that it follows.

        The probability of a state is the derivative of the log-likelihood by the log of that state's emission.
        """
        own = Evaluation(self, theta, arrays)

        def loglik(log_factor: Array) -> Array:
            emission = {state: values * jnp.exp(log_factor) for state, values in emitted.items()}
            return forward(initial, emission, own.rates, self.censoring).loglik.sum()

        initial, emitted = own.initial, own.emission
        shape = len(arrays.rows.seen), len(arrays.rows.start)
        alive = jax.grad(loglik)(jnp.zeros(shape)) + (jnp.arange(shape[0])[:, None] == arrays.rows.start)
        return own.inflation()[0], alive

    def membership(self, theta: Array, arrays: Packed) -> tuple[Array]:
        """`[class, period, record]`: each class and node, given the record. For life, there is one period."""
        own = Evaluation(self, theta, arrays)
        if self.lifelong:
            return (own.between_periods.membership[:, None],)
        joint = own.shares * sum(own.within.emission[state] for state in self.structure.catchable)
        return (joint / joint.sum(axis=0),)

    def arrivals(self, theta: Array, arrays: Packed) -> tuple[Array, Array]:
        """Where entry is modelled, psi and p* as `[class, period, record]`."""
        own = Evaluation(self, theta, arrays)
        return own.for_every_record(own.entry.waiting), own.for_every_record(own.p_star(self.structure.home))

    def chain(self, theta: Array, arrays: Packed) -> tuple[Array, Array, Array, Array]:
        """The hidden Markov model of each record in full, with the dead as its last state.

        Returns the initial weights `[state, class]`, the transitions into each period `[from, to, class, period]`,
        the emissions `[state, class, period]` of the living before any classes are mixed, and the classes' shares.
        """
        own, states = Evaluation(self, theta, arrays), [*self.structure.states, DEAD]
        declared = self.structure.transition if len(arrays.rows.seen) > 1 else ()
        arrows = {(a, b): tree for a, b, tree in declared} | {(DEAD, DEAD): as_expression(1)}
        living, rest = states[:-1], [(a, DEAD) for a in states[:-1]] + [(DEAD, b) for b in states]

        def stacked(pairs: list[tuple[str, str]]) -> Array:
            values = own.rates.together([arrows.get(pair, as_expression(0)) for pair in pairs])
            return values * own.for_every_record(jnp.ones((own.n_classes, 1, 1)))

        within, others = stacked([(a, b) for a in living for b in living]), stacked(rest)
        within = within.reshape(len(living), len(living), *within.shape[1:])
        within, death = through_missed_years(own.rates, within, others[: len(living)])
        moves = jnp.concatenate([jnp.concatenate([within, death[:, None]], axis=1), others[None, len(living) :]])
        return (
            jnp.stack([own.initial[state] for state in states[:-1]]),
            moves,
            jnp.stack(jnp.broadcast_arrays(*(own.for_every_record(own.within.emission[state]) for state in living))),
            own.for_every_record(own.shares),
        )


class Evaluation:
    """The pieces of the likelihood at one point. Each is worked out only if it is needed."""

    def __init__(self, kernel: Kernel, theta: Array, arrays: Packed) -> None:
        self.kernel, self.structure, self.rows = kernel, kernel.structure, arrays.rows
        self.rates = Rates(self.structure, dict(kernel.links), kernel.unit_intervals, kernel.steps, theta, arrays)
        self.within = ClosedSample(self.rates) if self.structure.closed_periods else OneLook(self.rates)
        self.shares = self.rates.shares()
        self.n_classes = len(self.shares) if kernel.lifelong else 1
        self.from_release = isinstance(self.structure.first_capture, Release)
        self.origin_states = [state for state, _ in self.structure.initial][: len(self.structure.origins)]

    def loglik(self) -> Array:
        """In a robust design, log L1 + log L2 of Kendall et al. (1997), and with f0 the binomial terms too."""
        loglik = self.between_periods.loglik + self.within.log_scale
        if self.from_release:
            return loglik
        loglik -= log_where(self.rows.kind == CAPTURE, self.chance_of_capture)
        if self.structure.counts_uncaught:
            return jnp.where(self.rows.kind >= CENSUS, self.census(), loglik)
        if self.structure.models_entry:  # growth below survival can leave fewer than no animals to be caught
            return jnp.where((self.entry.waiting >= 0).all(axis=(0, 1)), loglik, -jnp.inf)
        return loglik

    @cached_property
    def between_periods(self) -> Forward:
        """The cells of L1, each times the numerators of L2 for any patterns that the record holds."""
        return forward(self.initial, self.emission, self.rates, self.kernel.censoring)

    @cached_property
    def emission(self) -> ByState:
        return {state: self._mixed(values) for state, values in self.within.emission.items()}

    def p_star(self, state: str) -> Array:
        return self._mixed(self.within.p_star(state))

    def inflation(self, wanted: Array | None = None) -> Array:
        """Where it is not `wanted` it is 0, so that a p* of 0 there spoils no derivative."""
        membership = self.between_periods.membership[:, None] if self.n_classes > 1 else jnp.ones((1, 1, 1))
        found = []
        for origin, state in enumerate(self.origin_states):
            counts = membership > 0 if wanted is None else (membership > 0) & wanted[origin]
            by_class = jnp.where(counts, membership / jnp.where(counts, self.p_star(state), 1.0), 0.0)
            found.append(self.for_every_record(by_class).sum(axis=0))
        return jnp.stack(found)

    def _mixed(self, values: Array) -> Array:
        """Classes that are drawn afresh each period are summed over within it."""
        return values if self.kernel.lifelong else (self.shares * values).sum(axis=0, keepdims=True)

    @cached_property
    def entry(self) -> uncaught.Entry:
        home = self.structure.home
        return uncaught.entry(self.rates, self.within.p_star(home), self.within.q_star(home))

    @cached_property
    def before_capture(self) -> ByState:
        """`[class, record]`: the weight of each state and class in period `start`, before its observation."""
        if self.structure.models_entry:
            weight = jnp.where(self._enters, self._at_start(self.entry.waiting), 1.0)
        else:
            weight = self._at_start(self.shares) if self.kernel.lifelong else jnp.ones((1, len(self.rows.start)))
        return {state: weight * self.rates.in_period(tree)[:, 0] for state, tree in self.structure.initial}

    @cached_property
    def initial(self) -> ByState:
        """`before_capture`, times the probability of the first period's observation where that counts."""
        found = dict.fromkeys(self.structure.states, jnp.zeros((self.n_classes, len(self.rows.start))))
        for state, weight in self.before_capture.items():
            if not self.from_release:
                weight = weight * jnp.where(self.rows.kind == CAPTURE, self._at_start(self.emission[state]), 1.0)
            elif self.structure.release_rates:
                chances = {
                    event: self._at_start(self.rates.in_period(tree))
                    for event, tree in self.structure.release[state].items()
                }
                weight = weight * sum(jnp.where(self.rows.origin == event, own, 0.0) for event, own in chances.items())
            found[state] = jnp.broadcast_to(weight, found[state].shape)
        return found

    @cached_property
    def chance_of_capture(self) -> Array:
        """What a record is conditional on: p* of its first period, the divisor in L2. With entry, P of any capture."""
        weighted = (weight * self._at_start(self.p_star(state)) for state, weight in self.before_capture.items())
        in_period = jnp.asarray(sum(weighted)).sum(axis=0)
        if not self.structure.models_entry:
            return in_period
        return jnp.where(self._enters | (self.rows.kind >= CENSUS), self.entry.caught, in_period)

    def census(self) -> Array:
        """The binomial term for the number never caught. Its P to the power n cancels the other records' divisors."""
        is_census = self.rows.kind == CENSUS
        if isinstance(self.structure.first_capture, SuperPopulation):
            never = self.entry.never
            log_never = jnp.where(never > 0, log_where(is_census & (never > 0), never), -jnp.inf)
        else:
            assert isinstance(self.structure.first_capture, Census) and isinstance(self.within, ClosedSample)
            by_state = [self._at_start(self.within.log_q_star[state]) for state in self.origin_states]
            log_missed = jnp.where(is_census, self.rates.of_origin(by_state), 0.0)
            log_never = uncaught.log_mean(log_missed, self._at_start(self.shares))
        return uncaught.census(self.rates, self.chance_of_capture, log_never)

    @property
    def _enters(self) -> Array:
        return self.rows.new & (self.rows.kind == CAPTURE)

    def _at_start(self, values: Array) -> Array:
        return at_period(jnp.broadcast_to(values, (len(values), len(self.rows.seen), values.shape[2])), self.rows.start)

    def for_every_record(self, values: Array | float) -> Array:
        """`[class, period, record]` in full."""
        return values * jnp.ones((1, len(self.rows.seen), len(self.rows.start)))
