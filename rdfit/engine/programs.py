"""The few programs that are compiled around a kernel: `kernel(theta, arrays)` gives each record's log-likelihood."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from rdfit.engine.descent import MAX_PASSES, descend

Arrays = Any  # a tree of arrays, with each record's `weight`, and a method `chosen` that makes another data set
Program = Callable[..., tuple[Array, ...]]


def cost(kernel: Any, theta: Array, arrays: Arrays) -> tuple[Array, Array]:
    """The negative log-likelihood, and the records' terms."""
    terms = kernel(theta, arrays)
    weight = arrays.weight
    return -(weight * jnp.where(weight > 0, terms, 0.0)).sum(), terms


def curvature(kernel: Any) -> Program:
    """The value, the gradient and the records' terms, and how the last two change along some directions."""

    def program(theta: Array, directions: Array, arrays: Arrays) -> tuple[Array, ...]:
        def gradient(x: Array) -> tuple[Array, ...]:
            (value, terms), slope = jax.value_and_grad(cost, argnums=1, has_aux=True)(kernel, x, arrays)
            return value, slope, terms

        def along(direction: Array) -> Any:
            return jax.jvp(gradient, (theta,), (direction,))

        (value, slope, terms), (_, hessian, scores) = jax.vmap(along, out_axes=(None, 0))(directions)
        return value, slope, hessian, terms, scores

    return program


def bending(kernel: Any) -> Program:
    """The gradient of the summed curvature along some directions: a third derivative."""

    def program(theta: Array, directions: Array, arrays: Arrays) -> tuple[Array, ...]:
        def second_derivative(x: Array, direction: Array) -> Array:
            def slope(y: Array) -> Array:
                return jax.jvp(lambda z: cost(kernel, z, arrays)[0], (y,), (direction,))[1]

            return jax.jvp(slope, (x,), (direction,))[1]

        return (jax.grad(lambda x: jax.vmap(second_derivative, (None, 0))(x, directions).sum())(theta),)

    return program


def solver(kernel: Any) -> Program:
    """Minimise over theta = origin + basis @ z, from z = 0. A basis with fewer columns is a constraint.

    With one pass it gives just the value and the gradient at the origin, which saves compiling a program for those.
    """

    def program(origin: Array, basis: Array, tolerance: Array, passes: Any, arrays: Arrays) -> tuple[Array, ...]:
        def point(z: Array) -> Array:
            return origin + (basis * z).sum(axis=1)

        # With many animals a unit of z is tiny, and a limit on steps in z would make a distant start crawl.
        units = jnp.minimum(10 * jnp.sqrt((basis**2).sum(axis=0)), 1.0)
        start = jnp.zeros_like(origin)
        end = descend(lambda z: cost(kernel, point(z), arrays)[0], start, tolerance, units, passes)
        return point(end.point), end.value, end.gradient

    return program


def batch_solver(kernel: Any) -> Program:
    """`solver` for many data sets at once.

    Each is a weighted choice (`index`, `weights`) among the records, and has its `own` values of some other arrays.
    """

    def program(
        origins: Array, basis: Array, tolerance: Array, index: Array, weights: Array, own: Arrays, arrays: Arrays
    ) -> Any:
        def one(origin: Array, rows: Array, weight: Array, own: Arrays) -> tuple[Array, ...]:
            return solver(kernel)(origin, basis, tolerance, MAX_PASSES, arrays.chosen(rows, weight, own))

        return jax.vmap(one)(origins, index, weights, own)

    return program


def output(kernel: Any, method: str) -> Program:
    """One of the kernel's own functions, which gives a tuple of arrays."""
    return getattr(kernel, method)


def sloped(kernel: Any, method: str) -> Program:
    """One of the kernel's functions that gives a number, with its gradient."""
    return jax.value_and_grad(getattr(kernel, method))
