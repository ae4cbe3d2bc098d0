"""The small linear program behind the coercivity bound. It decides sharpness, never validity."""

import numpy as np

from pde_pareto.model import Array
from pde_pareto.runtime.jit import compiled


@compiled(nogil=True, interpretable=True)
def best_weights(generators: Array, floors: Array, thetas: Array) -> Array:
    """Weights >= 0 that sum the generators to each theta with the greatest sum of floors.

    The first 2 Q generators are the unit vectors and their negatives, where the simplex method
    starts. The min-theta bound is one pivot from there, so few steps are needed.
    """
    count, terms = thetas.shape
    weights = np.zeros((count, len(floors)))
    # theta = amounts @ generators[chosen], and the inverse is that of generators[chosen].
    chosen, inverse = np.zeros(terms, np.int64), np.zeros((terms, terms))
    amounts, prices, direction = np.zeros(terms), np.zeros(terms), np.zeros(terms)
    columns, surplus = generators.T.copy(), np.zeros(len(floors))
    for point in range(count):
        for q in range(terms):
            chosen[q] = q + terms if thetas[point, q] < 0 else q
            amounts[q], prices[q] = abs(thetas[point, q]), floors[chosen[q]]
            prices[q] *= generators[chosen[q], q]
            for c in range(terms):
                inverse[q, c] = generators[chosen[q], c]
        for _ in range(10 + 4 * terms):
            entering, gain = -1, 1e-13
            for g in range(len(floors)):
                surplus[g] = floors[g]
            for q in range(terms):  # all inner loops run along rows, which lets them vectorise
                price = prices[q]
                for g in range(len(floors)):
                    surplus[g] -= columns[q, g] * price
            for g in range(len(floors)):
                if surplus[g] > gain:
                    entering, gain = g, surplus[g]
            if entering < 0:
                break
            largest = 0.0
            for c in range(terms):
                direction[c] = 0.0
            for q in range(terms):
                entry = generators[entering, q]
                if entry != 0:
                    for c in range(terms):
                        direction[c] += entry * inverse[q, c]
            for c in range(terms):
                largest = max(largest, abs(direction[c]))
            leaving, room = -1, np.inf
            for c in range(terms):  # a tiny entry may be rounding, and is no pivot
                if direction[c] > 1e-10 * largest and amounts[c] < room * direction[c]:
                    leaving, room = c, amounts[c] / direction[c]
            if leaving < 0:
                break
            for q in range(terms):
                row = inverse[q, leaving] / direction[leaving]
                for c in range(terms):
                    inverse[q, c] -= row * direction[c]
                inverse[q, leaving] = row
                prices[q] += gain * row
                amounts[q] = max(amounts[q] - room * direction[q], 0.0)
            chosen[leaving], amounts[leaving] = entering, room
        for q in range(terms):
            weights[point, chosen[q]] += amounts[q]
    return weights
