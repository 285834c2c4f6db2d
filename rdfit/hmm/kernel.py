"""Any family's likelihood, composed from its declaration: first capture, within periods, and between them."""

from dataclasses import dataclass
from functools import cached_property

import jax.numpy as jnp
from jax import Array

from rdfit.declare.starts import Release, SuperPopulation
from rdfit.declare.structure import Look, Structure
from rdfit.design.compact import Compact, MArray
from rdfit.design.pack import Packed
from rdfit.design.records import CAPTURE, CENSUS
from rdfit.hmm import uncaught
from rdfit.hmm.forward import Forward, Hidden, by_class, forward, occupancy, with_every_step
from rdfit.hmm.gaps import Summed, over_completions
from rdfit.hmm.links import at_period, log_where
from rdfit.hmm.rates import Options, Rates
from rdfit.hmm.tables import rows_of
from rdfit.hmm.visits import OpenSample
from rdfit.hmm.within import ClosedSample, OneLook


@dataclass(frozen=True)
class Kernel:
    """Everything that compiled code depends on besides its arrays. Every result has the records on its last axis."""

    structure: Structure
    options: Options

    def __call__(self, theta: Array, arrays: Packed | Compact | MArray) -> Array:
        """Each record's log-likelihood. The completions of one with a gap all have its own."""
        if isinstance(arrays, Compact):
            return jnp.concatenate([self(theta, arrays.between), self(theta, arrays.within)])
        if isinstance(arrays, MArray):
            return Evaluation(self, theta, arrays.releases).m_array(arrays.cell)
        return Evaluation(self, theta, arrays).over_completions.loglik

    def given_values(self, theta: Array, arrays: Packed) -> tuple[Array]:
        """log P(h | x), for each completion."""
        return (Evaluation(self, theta, arrays).loglik(),)

    def chances(self, theta: Array, arrays: Packed) -> tuple[Array]:
        """Of each completion, given its record."""
        return (Evaluation(self, theta, arrays).over_completions.chances,)

    def weighing(self, theta: Array, arrays: Packed) -> tuple[Array, Array, Array]:
        """`inflation`, the log-likelihood and `chances`, in one pass."""
        own = Evaluation(self, theta, arrays)
        return own.inflation(), *own.over_completions

    def presence(self, theta: Array, arrays: Packed) -> tuple[Array]:
        """`[origin, period, record]`: the probability of being there to be caught, given the record."""
        return (Evaluation(self, theta, arrays).presence(),)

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
        """`inflation`, and the probability of being alive given the record, in the periods that it follows."""
        own = Evaluation(self, theta, arrays)
        return own.inflation()[0], occupancy(own.chain).sum(axis=0)

    def membership(self, theta: Array, arrays: Packed) -> tuple[Array]:
        """`[class, period, record]`: each class and node, given the record. For life, there is one period."""
        own = Evaluation(self, theta, arrays)
        if self.options.lifelong:
            return (own.between_periods.membership[:, None],)
        joint = own.shares * own.of_states(own.within.emission, self.structure.catchable).sum(axis=0)
        return (joint / joint.sum(axis=0),)

    def arrivals(self, theta: Array, arrays: Packed) -> tuple[Array, Array]:
        """Where entry is modelled, psi and p* as `[class, period, record]`."""
        own = Evaluation(self, theta, arrays)
        return own.for_every_record(own.entry.waiting), own.for_every_record(own.p_star[0])

    def decoding(self, theta: Array, arrays: Packed) -> tuple[Array, Array]:
        """Given the record: `[state, period, record]` for the living states, and `[class, period, record]`."""
        own = Evaluation(self, theta, arrays)
        living = occupancy(own.chain)
        if self.options.lifelong:
            return living, own.for_every_record(own.between_periods.membership[:, None])
        given_state = jnp.nan_to_num(own.shares * own.within.emission / own.chain.emission)
        return living, (living[:, None] * given_state).sum(axis=0) + (1 - living.sum(axis=0)) * own.shares

    def latent(self, theta: Array, arrays: Packed) -> tuple[Array, Array]:
        """`[period, record]`: the mean and standard deviation of a latent covariate, given the record and life."""
        own = Evaluation(self, theta, arrays)
        assert own.rates.drifting
        return own.rates.drifting.moments(by_class(own.chain))

    def path(self, theta: Array, arrays: Packed) -> tuple[Array]:
        """`[state, period, record]`: 1 along the likeliest sequence of states, while the animal lives."""
        return (occupancy(Evaluation(self, theta, arrays).chain, best=True),)


class Evaluation:
    """The pieces of the likelihood at one point. Each is worked out only if it is needed."""

    def __init__(self, kernel: Kernel, theta: Array, arrays: Packed) -> None:
        self.structure = kernel.structure
        self.options = kernel.options
        self.rows = arrays.rows
        self.rates = Rates(self.structure, self.options, theta, arrays)
        sample = OpenSample if self.structure.visits else ClosedSample
        self.within = sample(self.rates) if self.structure.closed_periods else OneLook(self.rates)
        self.shares = self.rates.shares()
        self.n_classes = len(self.shares) if self.options.lifelong else 1
        self.from_release = isinstance(self.structure.start, Release)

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
    def over_completions(self) -> Summed:
        loglik = self.loglik()
        if not self.options.incomplete:
            return Summed(loglik, jnp.ones_like(loglik))
        predictors = [[self.rates.eta(name)[:, 0] for name in names] for names in self.options.incomplete]
        return over_completions(loglik, predictors, self.rows, jnp.cumsum(~self.rows.is_further) - 1)

    def presence(self) -> Array:
        return self.of_states(occupancy(self.chain), self.structure.homes)

    def m_array(self, cell: Array) -> Array:
        """The log probabilities of some cells, where the records are releases that are never seen again.

        Each cell branches off from its release's own recursion, so one pass serves a whole row of the m-array.
        """
        never, _, (predicted, ended, log_scale) = forward(self.chain, trace=True)
        caught = predicted * jnp.moveaxis(self.p_star[:, :, 1:], 2, 0)
        outcomes = jnp.concatenate([caught, ended[:, :1]], axis=1)[:, :, 0]  # [interval, state or found, release]
        chances = jnp.append(outcomes, jnp.ones_like(never))
        logs = jnp.append(jnp.broadcast_to(log_scale[:, None], outcomes.shape), never)
        return jnp.log(chances[cell]) + logs[cell]

    @cached_property
    def chain(self) -> Hidden:
        rates = self.rates
        has_intervals = len(self.rows.seen) > 1
        drifts_by_step = rates.drifting and rates.is_stepwise
        transitions = rates.in_each_step if drifts_by_step else rates.transitions if has_intervals else []
        chain = Hidden(self.initial, transitions, self.emission, self.rows, self.options.censoring, rates.drifting)
        if self.rows.exposure is not None:
            return chain._replace(before_windows=rates.before_windows().transitions)
        return with_every_step(chain, rates.steps) if drifts_by_step else chain

    @cached_property
    def between_periods(self) -> Forward:
        """The cells of L1, each times the numerators of L2 for any patterns that the record holds."""
        return forward(self.chain)

    @cached_property
    def emission(self) -> Array:
        return self._mixed(self.within.emission)

    @cached_property
    def p_star(self) -> Array:
        return self._mixed(self.within.p_star)

    def of_states(self, values: Array, states: list[str] | tuple[str, ...]) -> Array:
        return rows_of(values, list(map(self.structure.states.index, states)))

    def inflation(self, wanted: Array | None = None) -> Array:
        """Where it is not `wanted` it is 0, so that a p* of 0 there spoils no derivative."""
        membership = self.between_periods.membership[:, None] if self.n_classes > 1 else jnp.ones((1, 1, 1))
        counts = membership > 0 if wanted is None else (membership > 0) & wanted[:, None]
        p_star = self.of_states(self.p_star, self.structure.homes)
        return self.for_every_record(jnp.where(counts, membership / jnp.where(counts, p_star, 1.0), 0.0)).sum(axis=1)

    def _mixed(self, values: Array) -> Array:
        """Classes that are drawn afresh each period are summed over within it."""
        return values if self.options.lifelong else (self.shares * values).sum(axis=1, keepdims=True)

    @cached_property
    def entry(self) -> uncaught.Entry:
        return uncaught.entry(self.rates, self.within.p_star[0], self.within.q_star[0])

    @cached_property
    def before_capture(self) -> Array:
        """`[state, class, record]`: the weight of each in period `start`, before its observation."""
        if self.structure.models_entry:
            weight = jnp.where(self._enters, self._at_start(self.entry.waiting), 1.0)
        else:
            weight = self._at_start(self.shares) if self.options.lifelong else jnp.ones((1, 1))
        return weight * self._first(self.structure.initial, by_origin=self.structure.is_given_label)

    @cached_property
    def initial(self) -> Array:
        """`before_capture`, times the probability of the first period's observation where that counts."""
        weight = self.before_capture
        if not self.from_release:
            weight = weight * jnp.where(self.rows.kind == CAPTURE, self._at_start(self.emission), 1.0)
        elif len({look.event for look in self.structure.release}) > 1:
            weight = weight * self._first(self.structure.release, by_origin=True)
        weight = jnp.broadcast_to(weight, (len(self.structure.states), self.n_classes, len(self.rows.start)))
        return weight * self.rates.drifting.at_first if self.rates.drifting else weight

    def _first(self, looks: tuple[Look, ...], by_origin: bool) -> Array:
        """`[state, class, record]`: the chance in period `start`, of the record's own first event or of any."""
        chance = jnp.zeros((1, 1, 1))
        for events, values in self.rates.in_periods.looks(self.structure.states, looks):
            values = values[:, :, 0] if values.shape[2] == 1 else self._at_start(values)
            chance = jnp.where(self.rows.origin == events[:, None, None], values, chance) if by_origin else values
        return chance

    @cached_property
    def chance_of_capture(self) -> Array:
        """What a record is conditional on: p* of its first period, the divisor in L2. With entry, P of any capture."""
        in_period = (self.before_capture * self._at_start(self.p_star)).sum(axis=(0, 1))
        if not self.structure.models_entry:
            return in_period
        return jnp.where(self._enters | (self.rows.kind >= CENSUS), self.entry.caught, in_period)

    def census(self) -> Array:
        """The binomial term for the number never caught. Its P to the power n cancels the other records' divisors."""
        is_census = self.rows.kind == CENSUS
        if isinstance(self.structure.start, SuperPopulation):
            never = self.entry.never
            log_never = jnp.where(never > 0, log_where(is_census & (never > 0), never), -jnp.inf)
        else:
            assert isinstance(self.within, ClosedSample)
            by_origin = self._at_start(self.of_states(self.within.log_q_star, self.structure.homes))
            log_missed = jnp.where(is_census, self.rates.of_origin(by_origin), 0.0)
            log_never = uncaught.log_mean(log_missed, self._at_start(self.shares))
        return uncaught.census(self.rates, self.chance_of_capture, log_never)

    @property
    def _enters(self) -> Array:
        return self.rows.new & (self.rows.kind == CAPTURE)

    def _at_start(self, values: Array) -> Array:
        """From `[..., period, record]`."""
        in_full = jnp.broadcast_to(values, (*values.shape[:-2], len(self.rows.seen), values.shape[-1]))
        return at_period(in_full, self.rows.start)

    def for_every_record(self, values: Array | float) -> Array:
        """`[..., class, period, record]` in full."""
        return values * jnp.ones((1, len(self.rows.seen), len(self.rows.start)))
