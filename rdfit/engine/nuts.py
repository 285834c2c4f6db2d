"""The No-U-Turn sampler of blackjax, on a kernel's likelihood times a standard normal prior."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from rdfit.engine.programs import Arrays, Program, cost


def chain(kernel: Any, warmup: int, draws: int, _blackjax_version: str) -> Program:
    """One chain over z, where theta = origin + basis @ z and the prior is normal in theta.

    The likelihood gets each entry of theta times the entry that `scaled_by` picks for it, if any: the value of a
    random effect is sigma times a standard normal deviate.
    """
    import blackjax

    def program(key: Array, start: Array, target: Array, frame: Arrays, arrays: Arrays) -> tuple[Array, ...]:
        def point(z: Array) -> Array:
            return frame["origin"] + (frame["basis"] * z).sum(axis=1)

        def centred(theta: Array) -> Array:
            return theta * jnp.where(frame["scaled_by"] < 0, 1.0, theta[frame["scaled_by"]])

        def log_density(z: Array) -> Array:
            theta = point(z)
            return -cost(kernel, centred(theta), arrays)[0] - 0.5 * (((theta - frame["mean"]) / frame["sd"]) ** 2).sum()

        first, second = jax.random.split(jax.random.wrap_key_data(key, impl="threefry2x32"))
        adaptation = blackjax.window_adaptation(blackjax.nuts, log_density, target_acceptance_rate=target)
        (state, tuned), _ = adaptation.run(first, start, num_steps=warmup)
        advance = blackjax.nuts(log_density, **tuned).step

        def step(state: Any, key: Array) -> tuple[Any, tuple[Array, ...]]:
            state, info = advance(key, state)
            facts = info.is_divergent, info.energy, info.num_integration_steps, info.acceptance_rate
            return state, (centred(point(state.position)), state.logdensity, *map(jnp.asarray, facts))

        return jax.lax.scan(step, state, jax.random.split(second, draws))[1]

    return program
