"""From the integrands of a reduced equation to instructions on vectors over its sites."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from pde_pareto.expressions.tree import Expression, call, evaluate_all, fold, ordered, symbol
from pde_pareto.model import Array
from pde_pareto.reduction.nonlinear.equation import Integrand, ReducedEquation, Rule, datum
from pde_pareto.reduction.nonlinear.online import machine
from pde_pareto.reduction.nonlinear.online.vectors import OPERATIONS

_WEIGHT = symbol("\tweight")
_STAGES = machine.CURVATURES + 1
_HIGHEST_POWER = 16  # that is multiplied out


def compile_program(equation: ReducedEquation, order: int) -> machine.Program:
    """A program for derivatives up to ``order``."""
    rules = [rule for rule in equation.rules if len(rule.weights)]
    rules.sort(key=lambda rule: not _is_tested(rule.integrand))
    count = equation.size + equation.lifts
    tables = [rule.functions.reshape(count, rule.functions[0].size) for rule in rules if count]
    functions = np.hstack([np.empty((count, 0)), *tables])
    sources = [np.repeat(rule.integrand.thetas, len(rule.weights)) for rule in rules]
    first_field = np.cumsum([0] + [rule.integrand.fields * len(rule.weights) for rule in rules])
    first_theta = first_field[-1] + np.cumsum([0, *map(len, sources)])
    writer = _Writer(first_theta[-1])
    for rule, fields, thetas in zip(
        rules, first_field.tolist(), first_theta.tolist(), strict=False
    ):
        integrand, sites = rule.integrand, len(rule.weights)
        channels = [fields + sites * a for a in range(integrand.fields)]
        channels += [thetas + sites * t for t in range(len(integrand.thetas))]
        writer.add(rule, channels, order)

    lengths = [[len(part) for part in parts] for parts in (writer.code, writer.entries)]
    return machine.Program(
        functions=functions if count else np.empty((0, first_field[-1])),
        lifts=equation.lifts,
        sources=np.concatenate([[], *sources]).astype(np.int64),
        tested=int(first_field[sum(_is_tested(rule.integrand) for rule in rules)]),
        is_linear=all(_is_linear(rule.integrand) for rule in rules),
        least=float(1e-3 * np.median(np.linalg.norm(equation.anchors.jets[:, 0], axis=1)) + 1e-12),
        code=_joined(writer.code, 6),
        entries=_joined(writer.entries, 5),
        stages=np.cumsum([(0, 0), *zip(*lengths, strict=True)], axis=0),
        memory=np.concatenate(writer.memory),
    )


class _Writer:
    def __init__(self, channels: int) -> None:
        self.memory: list[Array] = [np.zeros(channels)]
        self._end = channels
        self.code: list[list[Sequence[int]]] = [[] for _ in range(_STAGES)]
        self.entries: list[list[Sequence[int]]] = [[] for _ in range(_STAGES)]

    def add(self, rule: Rule, channels: list[int], order: int) -> None:
        """A place is used again, unless it holds an input or what outlasts its stage."""
        integrand, sites = rule.integrand, len(rule.weights)
        results = _results(integrand, order)
        varying = {variable.name for variable in integrand.variables}
        fields = {variable.name for variable in integrand.variables[: integrand.fields]}
        stage_of: dict[Expression, int] = {}
        for stage, table in enumerate(results):
            for node in ordered(table.values()):
                is_fixed = stage <= machine.JACOBIAN and fields.isdisjoint(node.symbols)
                stage_of.setdefault(node, machine.FIXED if is_fixed else stage)
        stage_of = dict(sorted(stage_of.items(), key=lambda pair: pair[1]))
        computed = [node for node in stage_of if node.operands and node.symbols & varying]
        kept = {node for table in results for node in table.values()}
        last_use = {operand: node for node in computed for operand in node.operands}
        fixed = [node for node in stage_of if node in kept or node in last_use]
        fixed = [node for node in fixed if varying.isdisjoint(node.symbols)]
        data = {datum(i).name: row for i, row in enumerate(rule.data)}
        values = evaluate_all(fixed, data | {_WEIGHT.name: rule.weights})
        places = dict(zip(integrand.variables, channels, strict=True))
        places |= {node: self._placed(a, sites) for node, a in zip(fixed, values, strict=True)}
        kept.update(places)
        kept.update(a for a, node in last_use.items() if stage_of[a] < stage_of[node])

        free: list[int] = []
        for node in computed:
            places[node] = free.pop() if free else self._placed(0.0, sites)
            operands = [places[operand] for operand in (3 * node.operands)[:3]]
            line = OPERATIONS.index(node.operation), sites, places[node], *operands
            self.code[stage_of[node]].append(line)
            done = (a for a in dict.fromkeys(node.operands) if last_use[a] is node)
            free += [places[a] for a in done if a not in kept]
        for entries, table in zip(self.entries, results, strict=True):
            for (t, *variables), node in table.items():
                row = channels[t] if t < integrand.fields else t - integrand.fields
                by = [*(channels[b] for b in variables), 0, 0][:2]
                entries.append((places[node], sites, row, *by))

    def _placed(self, values: Array | float, sites: int) -> int:
        self.memory.append(np.broadcast_to(values, sites))
        self._end += sites
        return self._end - sites


def _results(integrand: Integrand, order: int) -> list[dict[tuple[int, ...], Expression]]:
    """What each stage is to compute, with the weights multiplied in."""
    stages: dict[int, dict[tuple[int, ...], Expression]] = defaultdict(dict)
    pairs = [
        (machine.FLUX, machine.VALUES),
        (machine.JACOBIAN, machine.SLOPES),
        (machine.FLUX_CURVATURES, machine.CURVATURES),
    ]
    for level, pair in enumerate(pairs[: max(order, 1) + 1]):
        table = integrand.table(level)
        for index, node in zip(table, fold([*table.values()], _cheaper), strict=True):
            stage = pair[index[0] >= integrand.fields]
            if stage == machine.JACOBIAN and index[1] >= integrand.fields:
                stage = machine.LOADS
            stages[stage][index] = _WEIGHT * node
    return [stages[stage] for stage in range(_STAGES)]


def _cheaper(node: Expression, *operands: Expression) -> Expression:
    """A call of ``pow`` costs as much as a hundred products, and a division as several."""
    if node.operation == "div":
        return operands[0] * (1 / operands[1])
    exponent = operands[1].value if node.operation == "pow" else None
    if exponent is None or 2 * exponent % 1 or abs(exponent) > _HIGHEST_POWER:
        return call(node.operation, *operands) if operands else node
    base, whole = operands[0], int(abs(exponent))
    power = call("sqrt", base) if exponent % 1 else 1.0
    while whole:
        power, base, whole = power * base if whole % 2 else power, base * base, whole // 2
    return call("div", 1, power) if exponent < 0 else call("mul", 1, power)


def _is_tested(integrand: Integrand) -> bool:
    return any(t < integrand.fields for (t,) in integrand.table(0))


def _is_linear(integrand: Integrand) -> bool:
    fields = {variable.name for variable in integrand.variables[: integrand.fields]}
    slopes = (e for index, e in integrand.table(1).items() if max(index) < integrand.fields)
    return all(fields.isdisjoint(slope.symbols) for slope in slopes)


def _joined(stages: list[list[Sequence[int]]], width: int) -> Array:
    return np.array([line for stage in stages for line in stage], np.int64).reshape(-1, width)
