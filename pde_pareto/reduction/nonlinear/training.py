"""Fit a model to the full solves so far, compare it with new ones, and repeat until they agree.

A model passes three checks, each at points that it was not fitted to: over the bounds, at critical
points, and on the rim of its covering. The solves of a check that fails join the next fit.
"""

import warnings
import zlib
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from pde_pareto.continuation import floods
from pde_pareto.continuation.attempt import Attempt
from pde_pareto.continuation.capacity import Flood
from pde_pareto.continuation.cover import keep_for
from pde_pareto.continuation.request import request_for
from pde_pareto.continuation.seeds import critical_points
from pde_pareto.continuation.views import view
from pde_pareto.errors import GuaranteeWarning, ProblemError
from pde_pareto.model import Array, Guarantees
from pde_pareto.reduction.nonlinear import picks
from pde_pareto.reduction.nonlinear.accuracy import MARGIN, TOLERANCE, Gauge
from pde_pareto.reduction.nonlinear.equation import Axes, ReducedEquation
from pde_pareto.reduction.nonlinear.fitting import Fitter, anchored
from pde_pareto.reduction.nonlinear.model import NonlinearModel, SampledErrors
from pde_pareto.reduction.nonlinear.online.kernel import NewtonKernel
from pde_pareto.reduction.nonlinear.peaks import reduced_peaks
from pde_pareto.reduction.nonlinear.snapshots import Snapshots
from pde_pareto.reduction.proving import _from_first_rank
from pde_pareto.reduction.training import corners, sample
from pde_pareto.runtime.checkpoints import Checkpoints
from pde_pareto.runtime.progress import progress

if TYPE_CHECKING:
    from pde_pareto.fem.full_model import FullModel

BOUNDS, CRITICAL, RIM, DONE = range(4)
_AIM = 0.3  # the share of the tolerance for the points that a model is fitted to
_FIRST, _FINEST = TOLERANCE / 30, 1e-11  # tolerances of a fit
_LARGEST_BASIS = 150
_ROUGH = 300  # tolerances that the first fit may err by; also the most that a batch of solves gains
_TRUSTED = 100  # below so many tolerances, a reduced state is a safe start for a full solve
_CHECKPOINT = "greedy-nonlinear"


def reduce_nonlinear(
    full: "FullModel",
    given: Array | None,
    greedy: str | None,
    options: dict[str, Any],
    checkpoints: Checkpoints | None,
) -> NonlinearModel:
    """``pp.reduce`` for this kind. ``options`` are those of the covering. Collective."""
    if options["prove"]:
        raise ProblemError(
            "prove needs an error bound, and a nonlinear problem has none. Leave prove out."
        )
    if greedy not in (None, "strong"):
        warnings.warn(
            f"The {greedy} greedy needs an error bound, and a nonlinear problem has none. Its "
            "errors are sampled by full solves.",
            GuaranteeWarning,
            stacklevel=3,
        )
    return Training(full, given, options, checkpoints).run()


@dataclass
class Standing:
    """With the solved points, all that the next step depends on."""

    fitted: int = 0  # the model knows the first so many points
    stage: int = BOUNDS  # the check that it is yet to pass
    tolerance: float = _FIRST
    room: int = 100
    on_set: list[int] = field(default_factory=list)  # the points that are critical
    on_rim: int = 0
    #: The factor by which the fit itself misses its aim, where nothing finer helps.
    slack: float = 1.0
    exhausted: str = ""
    history: list[tuple[int, float]] = field(default_factory=list)


class Training:
    """Collective. Each decision rests on the first rank's numbers."""

    def __init__(
        self,
        full: "FullModel",
        given: Array | None,
        options: dict[str, Any],
        checkpoints: Checkpoints | None,
    ) -> None:
        if full.system.failure is not None:
            raise full.system.failure
        self.full, self.given, self.options, self.ranks = full, given, options, full.ranks
        self.request, self.checkpoints = request_for(full, **options), checkpoints
        self.axes, self.n = Axes(full.lower, full.upper), len(full.lower)
        self.sample = np.vstack([corners(full, 64), sample(full, 64 * self.n, 0)])
        self.snapshots = Snapshots(full.system, self.axes, full.peaks)
        self.fitter, self.standing = Fitter(self.snapshots), Standing()
        self._most_solves, self._batch = 60 + 20 * self.n, max(4, self.n + 2)

    def run(self) -> NonlinearModel:
        if not self._resume():
            known, ones = self.snapshots.points, np.ones(len(self.sample))
            self._solve(picks.spread_out(self.axes, self.sample, known, ones, self._batch))
            self._fit(_ROUGH)
        with progress("Reduced model", "full solves", self.ranks) as show:
            while self.standing.stage != DONE:
                show(len(self.snapshots.taken), None)
                self._poll()
                self._check()
        return self._finished()

    def _check(self) -> None:
        standing, taken = self.standing, self.snapshots.taken
        first, attempt = len(taken), None
        if standing.stage == BOUNDS:
            known = self.snapshots.points
            points = picks.strangest(
                self.model, self.sample, known[: standing.fitted], known, self._batch
            )
        else:
            self._take_errors()
            points, attempt = self._of_set()
            standing.on_set += range(first, first + len(points))
            standing.on_rim = len(points) if attempt else 0
        self._solve(_from_first_rank(points, self.ranks))
        fresh = self._worst(standing.fitted)
        worst = max(fresh, self._worst(0))
        standing.history.append((self.model.size, worst))
        if standing.exhausted and not np.isfinite(worst):
            raise self._hopeless()
        if worst > standing.slack and not standing.exhausted:
            if len(taken) >= self._most_solves or len(taken) == standing.fitted:
                standing.exhausted = f"{len(taken)} full solves allow"
            self._fit(1.0 if standing.exhausted else min(fresh / _ROUGH, _ROUGH))
            return
        standing.stage += 1
        # The covering has allowed for the errors that were known. It stands if those still hold.
        shares = self.gauge.sampled(taken).shares
        if attempt and not self.ranks.max((shares > MARGIN / 2 * self.model.sampled.shares).any()):
            keep_for(self.model, *attempt)
        elif standing.stage == DONE:
            self._take_errors()

    def _of_set(self) -> tuple[Array, tuple[Any, floods.Leeway, Attempt] | None]:
        """Points of the critical set; at the last stage, with the covering whose rim they are."""
        model, options, known = self.model, self.options, self.snapshots.points
        if self.standing.stage == CRITICAL:
            grid, constrained = self.request.grid, self.request.constrained
            seen = view(model, grid)
            found = critical_points(
                seen, 32 + 8 * self.n, constrained=constrained, ranks=self.ranks
            )
            points = grid.points(found[0])
            return picks.of_set(self.axes, points, model.values(points), known, self._batch), None
        request = request_for(model, **options)
        leeway = floods.Leeway(options["radius"] is None, options["trade_off"] is None)
        # Stored verdicts hold for that very model only.
        weights = np.concatenate([rule.weights for rule in model.projection.rules])
        stage = f"greedy-{zlib.crc32(weights.tobytes() + model.sampled.shares.tobytes()):x}-boxes"
        try:
            attempt = floods.propose(model, request, leeway, self.ranks, self.checkpoints, stage)
        except Flood:
            return known[:0], None  # pp.cover says so, unless it is asked for another covering
        grid, (indices, verdict) = attempt.request.grid, attempt.boxes
        rim = picks.on_rim(grid, indices)
        points, count = grid.points(verdict.points[rim]), self._batch + len(model.objective_names)
        chosen = picks.of_set(self.axes, points, verdict.values[rim], known, count)
        return chosen, (request, leeway, attempt)

    def _solve(self, points: Array) -> None:
        history = self.standing.history
        for point in points:
            hint = None
            if history and history[-1][1] < _TRUSTED:
                signs, states, _ = self.model.kernel.solve(point[None], 0)
                if self.ranks.max(not signs[0]) == 0:
                    thetas = self.snapshots.thetas.derivatives(point[None], 0)[0][0]
                    hint = self.snapshots.entries(states[0, 0] @ self.basis, thetas)
            self.snapshots.add(point, hint)

    def _fit(self, leeway: float) -> None:
        """Ever finer, until the model agrees with the solves that it is fitted to.

        A model that will fail its check anyway may miss that aim by the factor ``leeway``.
        """
        standing, tried = self.standing, []
        standing.fitted, standing.stage, standing.on_rim = len(self.snapshots.taken), BOUNDS, 0
        self.fitter.room = standing.room
        while True:
            self._take(*self.fitter.fit(standing.tolerance))
            tried.append((self._worst(0) / _AIM, standing.tolerance, self.model, self.basis))
            excess = tried[-1][0] / standing.slack
            if excess <= max(1.0, leeway):
                break
            stalled = len(tried) > 2 and tried[-3][0] < 2 * min(tried[-2][0], tried[-1][0])
            if stalled or standing.tolerance <= _FINEST or self.model.size >= _LARGEST_BASIS:
                least = min(trial[0] for trial in tried)
                slack, standing.tolerance, model, basis = next(
                    a for a in tried if a[0] <= 2 * least
                )
                self._take(model.projection, basis)
                standing.slack = 2 * slack if np.isfinite(slack) else standing.slack
                break
            standing.tolerance = max(standing.tolerance / np.clip(2 * excess, 4, 100), _FINEST)
        standing.room = self.fitter.room

    def _take(self, equation: ReducedEquation, basis: Array) -> None:
        points = self.snapshots.points[: self.standing.fitted]
        equation = anchored(NewtonKernel(equation, self.axes), np.vstack([points, self.sample]))
        if self.ranks.size > 1:  # ranks on unlike processors round differently
            basis = _from_first_rank(basis, self.ranks)
            equation = ReducedEquation.from_content(
                _from_first_rank(equation.to_content(), self.ranks)
            )
        self._set(equation, basis)

    def _set(self, equation: ReducedEquation, basis: Array) -> None:
        full, none = self.full, np.zeros((len(equation.constant), 1 + self.n))
        self.basis, self.model = (
            basis,
            NonlinearModel(
                projection=equation,
                lower=full.lower,
                upper=full.upper,
                composition=full.composition,
                scale=full.upper - full.lower if self.given is None else np.ones(self.n),
                epsilon=np.zeros(len(full.objective_names)),
                epsilon_was_given=self.given is not None,
                sampled=SampledErrors(none, none),
                ranks=self.ranks,
            ),
        )
        nodes: list[Array] = []
        if full.peaks is not None:
            self.model.peaks, nodes = reduced_peaks(full, self.snapshots, basis, self.model.kernel)
        self.gauge = Gauge(self.model, self.request, self.given, nodes)

    def _worst(self, first: int) -> float:
        """The largest error over its tolerance, at the points from the ``first`` on."""
        taken, on_set, worst = self.snapshots.taken, self.standing.on_set, 0.0
        for critical in (False, True):
            if some := [s for i, s in enumerate(taken) if i >= first and (i in on_set) == critical]:
                worst = max(worst, self.gauge.compare(some, on_set=critical).ratios.max())
        return float(self.ranks.broadcast(np.array([worst]))[0])

    def _take_errors(self) -> None:
        model, taken, k = self.model, self.snapshots.taken, len(self.model.objective_names)
        model.sampled = SampledErrors(*map(self.ranks.broadcast, self.gauge.sampled(taken)))
        errors = model.errors(model.projection.anchors.points)
        assert errors is not None
        lengths = np.linalg.norm(errors.jacobian[:, :k] * model.scale, axis=2)
        epsilon = lengths.max(axis=0, where=np.isfinite(lengths), initial=0.0)
        if self.given is not None:
            epsilon = np.maximum(self.given, MARGIN * self.gauge.largest(taken))
        model.epsilon = self.ranks.broadcast(epsilon)

    def _finished(self) -> NonlinearModel:
        model, standing = self.model, self.standing
        fresh = self.snapshots.taken[standing.fitted :]
        shares = self.gauge.compare(fresh or self.snapshots.taken).shares.max(axis=(0, 1))
        values, gradients = self.ranks.broadcast(shares)
        rim = f", {standing.on_rim} of them on the rim of its covering" * bool(standing.on_rim)
        sentences = [
            f"The problem is nonlinear, so the reduced model's error is sampled, and has no bound. "
            f"It was compared with full solves at {len(fresh)} points that it was not fitted "
            f"to{rim}. Values erred by at most {values:.0e}, and gradients by {gradients:.0e}, of "
            f"the change over the bounds. The covering allows for {MARGIN} times the errors seen."
        ]
        if (worst := self._worst(0)) > 1:
            cause = standing.exhausted or "a finer basis and quadrature allow"
            sentences.append(
                f"The tolerance is below what {cause}: errors are up to {worst:.2g} times as "
                "large, and epsilon is the best value reached. Narrow the bounds, smooth any kink "
                "in the forms, or give a larger epsilon."
            )
            warnings.warn(sentences[-1], GuaranteeWarning, stacklevel=5)
        model.guarantees = Guarantees((), tuple(sentences))
        model.history = standing.history
        return model

    def _hopeless(self) -> ProblemError:
        fresh = self.snapshots.taken[self.standing.fitted :]
        row = int(self.ranks.max(self.gauge.compare(fresh).ratios.max(axis=1).argmax()))
        return ProblemError(
            f"After {self.standing.fitted} full solves, Newton's method still fails on the reduced "
            f"model at {self.full.describe(fresh[row].point)}. Narrow the bounds, or cover the "
            "full model: pp.cover(full), or --full."
        )

    def _poll(self) -> None:
        if self.checkpoints is not None:
            with self.checkpoints.poll() as due:
                if due and self.ranks.rank == 0:
                    content = {"standing": vars(self.standing), "points": self.snapshots.points}
                    self.checkpoints.write(_CHECKPOINT, content)

    def _resume(self) -> bool:
        """Solve again at the stored points: vectors would not fit another partition of the mesh."""
        if self.checkpoints is None:
            return False
        stored = None
        with self.ranks.together():
            if _CHECKPOINT in self.checkpoints.names(_CHECKPOINT):
                with self.checkpoints.read(_CHECKPOINT) as content:
                    stored = Standing(**content["standing"]), content["points"]
        if stored is None:
            return False
        standing, points = stored
        self.standing.on_set = standing.on_set
        self._solve(points[1 : standing.fitted])
        self.standing, stage = standing, standing.stage
        self._fit(np.inf)  # at the stored tolerance
        self._solve(points[standing.fitted :])
        standing.stage = stage
        return True
