"""Compiled kernels that follow the solution of a windowed lasso, min τ‖s‖₁ + ½‖As − e‖², as its data move.

The unknown s holds one change per slot and state, slot after slot. The states are θᵢ = Fᵢθᵢ₋₁ + sᵢ from θ₀ = 0, and
As stacks the Xᵢθᵢ. So A is block lower triangular; it is applied by that recursion and never formed.

All along a path, the correlation c = Aᵀ(e − As) is τ times the sign on the active columns and lies within ±τ on the
others, and the leading block of the upper triangular R satisfies RᵀR = AᵀA on the active columns, in their order.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from sensornet.numerics.arrays import Floats, Ints
from sensornet.numerics.compiled import kernel

# A squared pivot below this share of its diagonal entry is rounding error: the column depends on those before it.
_ROUNDING = 1e-15


class Blocks(NamedTuple):
    """A in pieces. The transitions into the second and later slots are dense, or CSR, or (neither) all identities."""

    rows: Floats  # (total rows, states): the Xᵢ, stacked
    offsets: Ints  # (slots + 1,): where each slot's rows start
    dense: Floats  # (slots - 1, states, states), or empty
    indptr: Ints  # the transitions stacked as one CSR matrix, or empty
    indices: Ints
    data: Floats


@kernel
def _carry(A: Blocks, move: int, source: Floats, target: Floats, transposed: bool) -> None:
    """target += F source, or Fᵀ source, for the transition from slot `move` to the next."""
    p = len(source)
    if len(A.dense):
        F = A.dense[move]
        for a in range(p):
            if transposed:
                weight = source[a]
                for b in range(p):
                    target[b] += F[a, b] * weight
            else:
                total = 0.0
                for b in range(p):
                    total += F[a, b] * source[b]
                target[a] += total
    elif len(A.indptr):
        for a in range(p):
            for at in range(A.indptr[move * p + a], A.indptr[move * p + a + 1]):
                if transposed:
                    target[A.indices[at]] += A.data[at] * source[a]
                else:
                    target[a] += A.data[at] * source[A.indices[at]]
    else:
        for a in range(p):
            target[a] += source[a]


@kernel
def _add_normal_product(X: Floats, x: Floats, out: Floats) -> None:
    """out += XᵀXx, reading X once. Four rows at a time share their loads of x and out."""
    m, p = X.shape
    for r in range(0, m - 3, 4):
        t0 = t1 = t2 = t3 = 0.0
        X0, X1, X2, X3 = X[r], X[r + 1], X[r + 2], X[r + 3]
        for b in range(p):
            t0 += X0[b] * x[b]
            t1 += X1[b] * x[b]
            t2 += X2[b] * x[b]
            t3 += X3[b] * x[b]
        for b in range(p):
            out[b] += t0 * X0[b] + t1 * X1[b] + t2 * X2[b] + t3 * X3[b]
    for r in range(m - m % 4, m):
        t0 = 0.0
        for b in range(p):
            t0 += X[r, b] * x[b]
        for b in range(p):
            out[b] += t0 * X[r, b]


@kernel
def normal_product(A: Blocks, columns: Ints, values: Floats) -> Floats:
    """AᵀAv for the v that holds `values` at `columns`. The slots before the first of them cost almost nothing."""
    slots, p = len(A.offsets) - 1, A.rows.shape[1]
    states, out = np.zeros(slots * p), np.zeros(slots * p)
    first = slots
    for q in range(len(columns)):
        states[columns[q]] = values[q]
        first = min(first, columns[q] // p)
    for i in range(first, slots):
        state = states[i * p : (i + 1) * p]
        if i > first:
            _carry(A, i - 1, states[(i - 1) * p : i * p], state, False)
        _add_normal_product(A.rows[A.offsets[i] : A.offsets[i + 1]], state, out[i * p : (i + 1) * p])
    for i in range(slots - 1, 0, -1):
        _carry(A, i - 1, out[i * p : (i + 1) * p], out[(i - 1) * p : i * p], True)
    return out


@kernel
def _solve_transposed(R: Floats, x: Floats) -> None:
    """Replace x by R⁻ᵀx."""
    k = len(x)
    for q in range(k):
        known = x[q] / R[q, q]
        x[q] = known
        row, rest = R[q, q + 1 : k], x[q + 1 :]
        for r in range(len(rest)):
            rest[r] -= known * row[r]


@kernel
def _solve(R: Floats, x: Floats) -> None:
    """Replace x by R⁻¹x."""
    k = len(x)
    for q in range(k - 1, -1, -1):
        row, rest = R[q, q + 1 : k], x[q + 1 :]
        total = 0.0
        for r in range(len(rest)):
            total += row[r] * rest[r]
        x[q] = (x[q] - total) / R[q, q]


@kernel
def append_column(R: Floats, products: Floats, squared_norm: float) -> Floats:
    """Extend R by a column with these products with the k before it. Returns R, or a roomier copy if it was full.

    A dependent column gets a pivot of rounding size. The path then runs at once along the dependence until
    another column leaves, so the two are exchanged as in a simplex step.
    """
    k = len(products)
    if k == len(R):
        full = R
        R = np.empty((2 * k + 8, 2 * k + 8))
        for q in range(k):
            for r in range(q, k):
                R[q, r] = full[q, r]
    _solve_transposed(R, products)
    pivot = squared_norm
    for q in range(k):
        R[q, k] = products[q]
        pivot -= products[q] ** 2
    R[k, k] = np.sqrt(max(pivot, _ROUNDING * squared_norm))
    return R


@kernel
def delete_column(R: Floats, k: int, gone: int) -> None:
    """Remove one of R's k columns, and restore the triangle by Givens rotations."""
    for q in range(k):
        row = R[q, max(q - 1, gone) : k]
        for r in range(len(row) - 1):
            row[r] = row[r + 1]
    for q in range(gone, k - 1):
        upper, lower = R[q, q : k - 1], R[q + 1, q : k - 1]
        length = np.hypot(upper[0], lower[0])
        cos, sin = upper[0] / length, lower[0] / length
        for r in range(len(upper)):
            upper[r], lower[r] = cos * upper[r] + sin * lower[r], cos * lower[r] - sin * upper[r]


@kernel
def _next_event(
    s: Floats, signs: Floats, direction: Floats, c: Floats, rate: Floats, tau: float, tolerance: float, left: float
) -> tuple[float, int]:
    """How far the path runs straight, and the column that then enters or leaves (-1 if it reaches its end).

    A column enters only if it would end beyond τ by more than the tolerance, so copies of active columns stay out.
    Of tied columns the lowest goes first: the least-index rule, which keeps a tie from cycling.
    """
    step, column = left, -1
    for j in range(len(s)):
        if signs[j] != 0.0:
            if signs[j] * direction[j] >= 0.0:
                continue
            reach = -s[j] / direction[j]
        elif abs(left * rate[j]) > tolerance and abs(c[j] + left * rate[j]) > tau + tolerance:
            reach = (np.copysign(tau, rate[j]) - c[j]) / rate[j]
        else:
            continue
        reach = max(reach, 0.0)
        if reach < step:
            step, column = reach, j
    return step, column


@kernel
def follow(
    A: Blocks, gram: Floats, s: Floats, c: Floats, push: Floats, tau: float, tolerance: float, limit: int
) -> int:
    """Move the solution s and its correlation c, in place, while Aᵀe grows by `push`.

    `gram` is AᵀA on the nonzero entries of s. Returns the number of columns that entered or left, which is `limit`
    if the path was given up.
    """
    n = len(s)
    k = 0  # the number of active columns
    active = np.empty(n, np.int64)
    signs = np.zeros(n)
    R: Floats = np.empty((len(gram) + 64, len(gram) + 64))
    for j in range(n):
        if s[j] != 0.0:
            R = append_column(R, gram[k, :k].copy(), gram[k, k])
            active[k] = j
            signs[j] = np.copysign(1.0, s[j])
            k += 1
    left = 1.0  # the share of the push that is still to come
    direction = np.zeros(n)
    work = np.empty(n)
    for steps in range(limit):
        for q in range(k):
            work[q] = push[active[q]]
        _solve_transposed(R, work[:k])
        _solve(R, work[:k])
        for q in range(k):
            direction[active[q]] = work[q]
        rate = normal_product(A, active[:k], work[:k])
        for j in range(n):
            rate[j] = push[j] - rate[j]
        noise = 0.0  # an active column's rate should be zero, so it shows how far rounding has spoilt the others
        for q in range(k):
            noise = max(noise, abs(rate[active[q]]))
            rate[active[q]] = 0.0
        step, column = _next_event(s, signs, direction, c, rate, tau, tolerance + 4 * left * noise, left)
        left -= step
        for j in range(n):
            s[j] = signs[j] * max(signs[j] * (s[j] + step * direction[j]), 0.0)
            c[j] += step * rate[j]
        if column < 0:
            return steps
        if signs[column] == 0.0:  # it enters
            active[k] = column
            signs[column] = np.copysign(1.0, rate[column])
            work[0] = 1.0
            products = normal_product(A, active[k : k + 1], work[:1])
            for q in range(k):
                work[q] = products[active[q]]
            R = append_column(R, work[:k], products[column])
            k += 1
        else:  # it leaves
            gone = 0
            while active[gone] != column:
                gone += 1
            delete_column(R, k, gone)
            k -= 1
            for q in range(gone, k):
                active[q] = active[q + 1]
            s[column] = signs[column] = direction[column] = 0.0
    return limit
