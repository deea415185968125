"""Gain scheduling: the steady state, K, P and the level at a reference v, and the command.

`aim` evaluates them for v, from the design's tables or from the Riccati equation. The level's
radius is min(tabulated radius, min_j slack_j / slope_j), with each constraint's slack at the steady
state. `closed_loop/formulas.py` has the symbols.
"""

from __future__ import annotations

from dataclasses import dataclass
from math import inf

import numpy as np

from ocorg_ros.arrays import Array, Indices, Mask
from ocorg_ros.closed_loop.formulas import ROOM, Formulas, has_slopes
from ocorg_ros.closed_loop.redesign_kernels import Redesign, is_beyond_range, redesign
from ocorg_ros.closed_loop.riccati_kernels import Riccati, design_here
from ocorg_ros.design.design import Design
from ocorg_ros.interfaces.question import Question
from ocorg_ros.steady.state_kernels import Steady, locate, settle
from ocorg_ros.symbolic.array_kernels import Values, blend, dot, fill, floats, product, put, same
from ocorg_ros.symbolic.kernels import Record, kernel

_KEPT_WITHOUT_GRID = 16  # references whose designs are cached
#: `design_here` takes as long as predicting this many samples for each state.
SAMPLES_PER_STATE = 5


@dataclass(eq=False)
class Loop(Record):
    """The closed loop. After `aim`, the fields from `v` on describe it at that reference."""

    correction: Array
    #: A robust design's guarantee must not rest on the estimate, so its loop ignores it.
    is_robust: bool
    #: Whether a formula reads the uncorrected steady state, which costs a second solution.
    wants_nominal: bool
    has_own_feedback: bool
    #: Per constraint, as shares of its scale: the fixed margin; that tightened by `doubt`; the same
    #: for the present sample, with 0 where the input has no effect; and zeros.
    margins: Array
    kept: Array
    kept_now: Array
    no_margins: Array
    #: The tightening that the estimator asks for, and the one that `kept` was computed for.
    doubt: Array
    kept_for: Array
    #: Per constraint, the most that a tightened margin may be; see `follow_clearance`.
    cleared: Array
    #: 1 for the constraints that read the input.
    reads_input: Array
    #: A row per node. Without a grid, per recent reference in `recent`.
    gains: Array
    metrics: Array
    levels: Array
    recent: Array
    oldest: int
    riccati: Riccati
    redesign: Redesign
    #: The arguments and the result of the calls from Python.
    x: Array
    asked: Array
    u: Array
    v: Array
    w: Array
    #: Whether K, P and the level are those of v, and not left from an earlier reference.
    is_exact: bool
    steady: Steady
    #: K(v). A model's own feedback needs none, and keeps its `resting_input` here.
    gain: Array
    metric: Array
    #: The radius from the table, then each constraint's slope.
    level: Array
    radius: float
    #: The radius within which the margins are kept too.
    inner_radius: float
    #: Samples predicted since the governor last reset this.
    spent: Indices

    @classmethod
    def of(cls, design: Design, neutral: Array, margins: Array, doubt: Array, forms: Array) -> Loop:
        """`forms` are the matrices of `checked_range`."""
        plant, count = design.plant, len(margins)
        gains: Array
        metrics: Array
        if design.gain is None or design.metric is None or design.radius is None:
            rows = _KEPT_WITHOUT_GRID
            gains, metrics = np.zeros((rows, plant.m * plant.n)), np.zeros((rows, plant.n**2))
            levels, recent = np.zeros((rows, 1 + count)), np.full((rows, plant.o), np.nan)
        else:
            rows = len(design.radius)
            gains, metrics = design.gain.reshape(rows, -1), design.metric.reshape(rows, -1)
            slopes = np.zeros((rows, 0)) if design.slope is None else design.slope
            levels, recent = np.column_stack([design.radius, slopes]), np.zeros((1, plant.o))
        own = plant.model.feedback or plant.model.fallback or design.own_lyapunov
        reads_input, steady = _reads_input(design), Steady.of(design.steady_states, neutral)
        return cls(
            correction=neutral,
            is_robust=design.options.robust,
            wants_nominal=bool(
                own or design.on_demand or not has_slopes(design) or steady.is_pinned
            ),
            has_own_feedback=plant.model.feedback is not None,
            margins=margins,
            kept=margins,
            kept_now=margins * reads_input,
            no_margins=np.zeros(count),
            doubt=doubt,
            kept_for=doubt,
            cleared=np.full(count, np.inf),
            reads_input=1.0 * reads_input,
            gains=gains,
            metrics=metrics,
            levels=levels,
            recent=recent,
            oldest=0,
            riccati=Riccati.of(design),
            redesign=Redesign.of(design, neutral, forms),
            x=np.zeros(plant.n),
            asked=np.zeros(plant.o),
            u=np.zeros(plant.m),
            v=np.full(plant.o, np.nan),
            w=neutral,
            is_exact=False,
            steady=steady,
            gain=gains[0],
            metric=metrics[0],
            level=levels[0],
            radius=0.0,
            inner_radius=0.0,
            spent=np.zeros(1, np.int64),
        )


def _reads_input(design: Design) -> Mask:
    """Per constraint, whether it changes with the input at some random points."""
    plant, rng = design.plant, np.random.default_rng(0)
    z = np.concatenate([plant.initial_state, plant.input_guess])
    z = z + 0.1 * design.steady_states.scales * rng.uniform(-1, 1, (8, len(z)))
    x, u = z[:, : plant.n], z[:, plant.n :]
    change = plant.constraints.values(x, u) - plant.constraints.values(x, u[::-1])
    return np.asarray((np.abs(change) > 0).any(axis=0))


@kernel
def schedule_by_table(model: Formulas, loop: Loop, exactly: bool) -> None:
    """By multilinear interpolation on the grid."""
    steady = loop.steady
    locate(model, steady, loop.v[:])
    blend(loop.gain, loop.gains, steady.corners, steady.weights)
    blend(loop.metric, loop.metrics, steady.corners, steady.weights)
    blend(loop.level, loop.levels, steady.corners, steady.weights)
    loop.is_exact = True


@kernel
def schedule_on_demand(model: Formulas, loop: Loop, exactly: bool) -> None:
    """From the Riccati equation at the nominal steady state, unless v is among the recent ones."""
    loop.is_exact = exactly
    if not exactly:
        return
    for row in range(len(loop.recent)):
        if same(loop.recent[row], loop.v):
            break
    else:
        row, loop.oldest = loop.oldest, (loop.oldest + 1) % len(loop.recent)
        put(loop.recent[row], loop.v)
        gain, metric, level = loop.gains[row], loop.metrics[row], loop.levels[row]
        steady, z, w = loop.steady, loop.steady.nominal[:], loop.steady.neutral[:]
        design_here(model, loop.riccati, z, steady, loop.v[:], w, gain, metric, level)
        loop.spent[0] += SAMPLES_PER_STATE * model.STATES
    put(loop.gain, loop.gains[row])
    put(loop.metric, loop.metrics[row])
    put(loop.level, loop.levels[row])


@kernel
def schedule_anew(model: Formulas, loop: Loop, exactly: bool) -> None:
    """A new design for the present parameters; the stored one where they allow none."""
    loop.is_exact = exactly
    if not exactly:
        return
    model.schedule(model, loop, True)
    work = loop.redesign
    loop.spent[0] += SAMPLES_PER_STATE * model.STATES + len(work.directions)
    if redesign(model, work, loop.riccati, loop.steady, loop.v[:], loop.w[:], loop.level[0]):
        put(loop.gain, work.gain)
        put(loop.metric, work.metric)
        put(loop.level, work.level[: len(loop.level)])


@kernel
def aim(model: Formulas, loop: Loop, v: Array, exactly: bool) -> None:
    """Set the loop up for v. Unless `exactly`, a design that is made online keeps its last gain."""
    steady = loop.steady
    w = steady.neutral if loop.is_robust else loop.correction
    if loop.is_exact and same(v, loop.v) and same(w, loop.w) and same(loop.doubt, loop.kept_for):
        return
    put(loop.v, v)
    put(loop.w, w)
    settle(model, steady, loop.v[:], loop.w[:], loop.wants_nominal)
    if model.MAY_REDESIGN and is_beyond_range(model, loop.redesign, loop.w[:], steady.neutral[:]):
        schedule_anew(model, loop, exactly)
    else:
        model.schedule(model, loop, exactly)
    z, nominal, level = floats(steady.z), floats(steady.nominal), floats(loop.level)
    if loop.has_own_feedback:
        put(loop.gain, model.resting_input(floats(loop.v), nominal, floats(w)))
    loop.radius = model.radius(z, nominal, level, floats(w), floats(loop.no_margins))[0]
    set_margins(model, loop)


@kernel
def set_margins(model: Formulas, loop: Loop) -> None:
    """Set `inner_radius`, and then `kept` and `kept_now`. They are tightened differently.

    A prediction takes all of `doubt`. The level set takes only the part per constraint, since an
    error in what no sensor shows is as large inside the set as outside it.
    """
    z, w, margins = floats(loop.steady.z), floats(loop.w), floats(loop.margins)
    put(loop.kept, margins)
    put(loop.kept_for, loop.doubt)
    if len(loop.doubt) > 1:
        loop.kept_for[0] = 0.0
        put(loop.kept, model.kept(z, w, margins, floats(loop.kept_for), floats(loop.cleared)))
        loop.kept_for[0] = loop.doubt[0]
    nominal, level = floats(loop.steady.nominal), floats(loop.level)
    loop.inner_radius = model.radius(z, nominal, level, w, floats(loop.kept))[0]
    put(loop.kept, model.kept(z, w, margins, floats(loop.doubt), floats(loop.cleared)))
    product(loop.kept_now, loop.kept, loop.reads_input)


@kernel
def follow_clearance(model: Formulas, loop: Loop, question: Question) -> None:
    """Once per sample, with the last reference: limit each margin to the slack reached so far.

    Near a steady state on a limit, the margin is small. Without this limit, every reference further
    inside would ask for a larger margin than the state has, and be refused.
    """
    v = question.v[:]
    if dot(loop.doubt, loop.doubt) == 0.0 or v[0] != v[0]:
        fill(loop.cleared, inf)
        return
    aim(model, loop, v, True)
    x, z, w = model.state_of(floats(loop.x)), floats(loop.steady.z), floats(loop.w)
    now = model.constraints(x, model.saturate(x, control_of(model, loop, x)), w)
    at_rest = model.constraints(model.state_of(z), model.input_of(z), w)
    for k in range(len(loop.cleared)):
        loop.cleared[k] = min(max(loop.cleared[k], -ROOM * now[k]), -ROOM * at_rest[k])
        if not loop.cleared[k] > 0.0:
            loop.cleared[k] = 0.0
    set_margins(model, loop)


@kernel
def norm_of(model: Formulas, loop: Loop, x: Values) -> float:
    """sqrt V(x, v) at the reference of the last `aim`."""
    z, nominal = floats(loop.steady.z), floats(loop.steady.nominal)
    return model.norm(x, floats(loop.v), z, nominal, floats(loop.metric))[0]


@kernel
def control_of(model: Formulas, loop: Loop, x: Values) -> Values:
    """g(x, v) at the reference of the last `aim`, not saturated."""
    z, nominal = floats(loop.steady.z), floats(loop.steady.nominal)
    return model.control(x, floats(loop.v), z, nominal, floats(loop.gain), floats(loop.w))


@kernel
def level_at(model: Formulas, loop: Loop) -> tuple[float, float]:
    """sqrt V(x, asked) and the level's radius. It leaves g(x, asked) in u."""
    aim(model, loop, loop.asked[:], True)
    x = model.state_of(floats(loop.x))
    put(loop.u, control_of(model, loop, x))
    return norm_of(model, loop, x), loop.radius


@kernel
def command(model: Formulas, loop: Loop) -> bool:
    """Set u for x and `asked`, which is NaN for the fallback. Returns whether u is saturated."""
    x = model.state_of(floats(loop.x))
    if loop.asked[0] == loop.asked[0]:
        aim(model, loop, loop.asked[:], True)
        wanted = control_of(model, loop, x)
        put(loop.u, model.saturate(x, wanted))
        change = 0.0
        for i in range(model.INPUTS):
            change += abs(loop.u[i] - wanted[i]) / loop.steady.scales[model.STATES + i]
        if change < inf:
            return change > 1e-9
    z, nominal = floats(loop.steady.z), floats(loop.steady.nominal)
    if not abs(z[0] - nominal[0]) < inf:
        z = nominal = floats(loop.steady.scales)  # any two equal vectors: no shift
    put(loop.u, model.fallback(x, z, nominal, floats(loop.w)))
    return False
