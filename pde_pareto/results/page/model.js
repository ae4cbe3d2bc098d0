// The reduced model, as results/page_model.py packs it:
//   A(u) y = f(u),   F_i = y . Q_i(u) y / 2 + l_i(u) . y + c_i(u),   and formulas of u and F.

/** By a series whose terms all have one sign, so that nothing cancels. */
function erf(x) {
  if (!(Math.abs(x) < 6)) return Math.sign(x);
  let [term, sum] = [x, x];
  for (let i = 1; Math.abs(term) > 1e-17 * Math.abs(sum); i++) sum += term *= (2 * x * x) / (2 * i + 1);
  return (2 / Math.sqrt(Math.PI)) * Math.exp(-x * x) * sum;
}

/** Those of expressions/operations.py. The others have the same name in `Math`. */
const OPERATIONS = {
  neg: (a) => -a,
  not: (a) => +(a === 0),
  erf,
  add: (a, b) => a + b,
  sub: (a, b) => a - b,
  mul: (a, b) => a * b,
  div: (a, b) => a / b,
  lt: (a, b) => +(a < b),
  le: (a, b) => +(a <= b),
  gt: (a, b) => +(a > b),
  ge: (a, b) => +(a >= b),
  eq: (a, b) => +(a === b),
  ne: (a, b) => +(a !== b),
  and: (a, b) => +(a !== 0 && b !== 0),
  or: (a, b) => +(a !== 0 || b !== 0),
  where: (a, b, c) => (a !== 0 ? b : c),
};

/** The values of stored expressions, given a map from each symbol to its value. */
function evaluate([nodes, roots], symbols) {
  const values = new Float64Array(nodes.length);
  nodes.forEach((node, i) => {
    if (typeof node === "string") values[i] = symbols.get(node);
    else if (!Array.isArray(node)) values[i] = node ?? NaN;
    else values[i] = (OPERATIONS[node[0]] ?? Math[node[0]])(...node.slice(1).map((j) => values[j]));
  });
  return roots.map((root) => values[root]);
}

/** The product of two vectors, of which the first starts at an offset. */
function dot(entries, offset, vector) {
  let sum = 0;
  for (let i = 0; i < vector.length; i++) sum += entries[offset + i] * vector[i];
  return sum;
}

/** Gaussian elimination with partial pivoting. It overwrites both, and returns the second. */
function solve(matrix, right) {
  const size = right.length;
  const rows = Array.from(right, (_, i) => matrix.subarray(i * size, (i + 1) * size));
  for (let j = 0; j < size; j++) {
    let pivot = j;
    for (let i = j + 1; i < size; i++) if (Math.abs(rows[i][j]) > Math.abs(rows[pivot][j])) pivot = i;
    [rows[j], rows[pivot], right[j], right[pivot]] = [rows[pivot], rows[j], right[pivot], right[j]];
    for (let i = j + 1; i < size; i++) {
      const factor = rows[i][j] / rows[j][j];
      for (let l = j + 1; l < size; l++) rows[i][l] -= factor * rows[j][l];
      right[i] -= factor * right[j];
    }
  }
  for (let j = size - 1; j >= 0; j--) {
    right[j] = (right[j] - dot(rows[j], j + 1, right.subarray(j + 1))) / rows[j][j];
  }
  return right;
}

/** The sum of thetas times parts, each of so many entries. */
function assembled(terms, length, symbols) {
  terms.entries ??= decoded(terms.parts, Float64Array);
  const sum = new Float64Array(length);
  evaluate(terms.thetas, symbols).forEach((theta, t) => {
    for (let i = 0; i < length; i++) sum[i] += theta * terms.entries[t * length + i];
  });
  return sum;
}

/** The largest or least value of a formula over some nodes, whose fields are linear in `x`. */
function peakOf(peak, x, parameterValues) {
  peak.entries ??= [peak.table, peak.data].map((text) => decoded(text, Float64Array));
  const [table, known] = peak.entries;
  const symbols = new Map(parameterValues);
  let highest = -Infinity;
  for (let node = 0; node < peak.nodes; node++) {
    peak.fields.forEach((name, f) => symbols.set(name, dot(table, (node * peak.fields.length + f) * x.length, x)));
    peak.names.forEach((name, d) => symbols.set(name, known[d * peak.nodes + node]));
    highest = Math.max(highest, peak.sign * evaluate(peak.formula, symbols)[0]);
  }
  return peak.sign * highest;
}

/** A number for each column, and each constraint's excess, at the parameters `u`. */
function simulate(u) {
  const { size, operator, load, functionals, constants, lift, quantities, conditions } = data.model;
  const given = new Map(parameters.map(({ name }, j) => [name, u[j]]));
  const y = solve(assembled(operator, size * size, given), assembled(load, size, given));
  const [symbols, x] = [new Map(given), [...y, ...evaluate(lift, given)]];
  evaluate(constants, given).forEach((constant, i) => {
    const { name, quadratic, linear, peak } = functionals[i];
    const matrix = assembled(quadratic, size * size, given);
    const slope = assembled(linear, size, given).map((entry, r) => entry + dot(matrix, r * size, y) / 2);
    symbols.set(name, peak ? peakOf(peak, x, given) : dot(slope, 0, y) + constant);
  });
  return { numbers: [...u, ...evaluate(quantities, symbols)], excesses: evaluate(conditions, symbols) };
}
