"""ocorg beside NMPC, on the same schedules and with the same information. Needs `.[benchmarks]`.

python -m benchmarks.nmpc [PART ...] [--plot docs/images/nmpc.png] [--urdf ROBOT.urdf]

cstr, arm   every peer, on the exact plant
forecast    both with the cost known 20 s ahead
imperfect   the reactor with noise, a wrong k and only a thermometer
gallery     each published plant; --only picks some
joints      the desk arm, or the one in --urdf
unseen      schedules that played no part in tuning; `tuning` has those that did
"""

from __future__ import annotations

import argparse
import os
import tempfile
import warnings
from collections.abc import Iterator
from pathlib import Path

from benchmarks.common import print_machine, print_table, with_schedule
from benchmarks.nmpc_contest import Contest, Result, pooled
from benchmarks.nmpc_plot import plot
from benchmarks.peers.handwritten import Handwritten
from benchmarks.peers.loop import Solver
from benchmarks.peers.problem import Economic, Tracking
from benchmarks.peers.with_do_mpc import DoMpc
from benchmarks.schedules import HELD_OUT_SEED, held_out_schedules, tuning_schedules
from ocorg_ros import Setup

EXAMPLES = Path(__file__).resolve().parents[1] / "examples"
SCHEDULES = {"cstr": ("paper", "steps"), "arm": ("reach",)}
#: A horizon that covers a transient, and a short one that trades regret for speed.
HORIZONS = {"cstr": (50, 10), "arm": (30, 10)}
GALLERY_HORIZON, JOINTS_HORIZON = 30, 15
#: The peer does not finish these in minutes, or fails each solve; and we refuse the last.
LEFT_OUT = ("cartpole", "column_a", "cybership", "unicycle")
#: Fatrop does not return from some solve on these.
ONLY_IPOPT = ("pmsm",)
THERMOMETER = {"measured": "temperature", "estimate": "k"}
IMPERFECTIONS = (
    {"sim.noise": 0.001},
    {"sim.noise": 0.001, "sim.k": 270},
    {"sim.noise": 0.001, "sim.k": 330},
    {"sim.noise": 0.005, "sim.k": 270},
    {"sim.noise": 0.001, "sim.k": 270, **THERMOMETER},
    {"sim.noise": 0.002, "sim.k": 330, **THERMOMETER},
)
PARTS = (*SCHEDULES, "forecast", "imperfect", "gallery", "joints", "unseen", "tuning")
Options = argparse.Namespace


def _setup(settings: dict[str, object], options: Options) -> Setup:
    shortened = {"steps": options.steps} if options.steps else {}
    return Setup({"compile": "always", **settings, **shortened})


def _peers(model: str, setup: Setup) -> Iterator[tuple[str, type[Economic | Tracking], Solver]]:
    long, short = HORIZONS[model]
    economic = Economic(setup)
    yield f"economic, do-mpc, N={long}", Economic, DoMpc(economic, long)
    yield f"economic, IPOPT, N={long}", Economic, Handwritten(economic, long, "ipopt")
    for horizon in (long, short):
        yield f"economic, Fatrop, N={horizon}", Economic, Handwritten(economic, horizon, "fatrop")
    tracking = Handwritten(Tracking(setup), long, "fatrop")
    yield f"`trend` + tracking, Fatrop, N={long}", Tracking, tracking


def every_peer(model: str, options: Options) -> Iterator[list[Result]]:
    """Ours runs again before each peer, so that a machine's changing speed hits both alike."""
    setups = [_setup({"model": model, "cost": cost}, options) for cost in SCHEDULES[model]]
    contests = [Contest(f"`{setup.settings['cost']}`", setup) for setup in setups]
    rounds = [
        [(item.ours(), item.peer(name, problem(item.setup), solver)) for item in contests]
        for name, problem, solver in _peers(model, setups[0])
    ]
    for contest, pairs in zip(contests, zip(*rounds, strict=True), strict=True):
        ours, peers = zip(*pairs, strict=True)
        plain = Contest(contest.case, Setup(contest.setup.settings | {"compile": "never"}))
        yield [pooled(ours), plain.ours("ocorg in Python"), *peers]


def _duel(case: str, setup: Setup, horizon: int, cautious: bool = False) -> list[Result]:
    """Against Fatrop, or IPOPT too if Fatrop fails often."""
    contest, problem = Contest(case, setup), Economic(setup, cautious)
    results = [contest.ours()]
    for name in ("Fatrop", "IPOPT")[case.strip("`") in ONLY_IPOPT :]:
        solver = Handwritten(problem, horizon, name.lower())
        results.append(contest.peer(f"economic, {name}, N={horizon}", problem, solver))
        if results[-1].unconverged <= 0.01 * setup.steps:
            break
    return results


def forecast(options: Options) -> Iterator[list[Result]]:
    for model, cost, horizon in (("cstr", "steps", 100), ("arm", "reach", 30)):
        setup = _setup({"model": model, "cost": cost, "forecast": 20}, options)
        yield _duel(f"`{cost}`", setup, horizon)


def imperfect(options: Options) -> Iterator[list[Result]]:
    for flaws in IMPERFECTIONS:
        case = " ".join(f"{name}:={value}" for name, value in flaws.items())
        setup = _setup({"cost": "steps", **flaws}, options)
        yield _duel(f"`{case}`", setup, HORIZONS["cstr"][0], cautious=True)


def gallery(options: Options) -> Iterator[list[Result]]:
    for path in sorted(EXAMPLES.glob("gallery/[a-z]*.py")):
        if path.stem in options.only if options.only else path.stem not in LEFT_OUT:
            setup = _setup({"model": f"{path}:model"}, options)
            yield _duel(f"`{path.stem}`", setup, GALLERY_HORIZON)


def joints(options: Options) -> Iterator[list[Result]]:
    """The peer keeps our speed margins, which are for a delay that this simulation lacks."""
    setup = _setup({"model": str(options.urdf)}, options)
    yield _duel(f"`{options.urdf.name}`", setup, JOINTS_HORIZON, cautious=True)


def other_schedules(part: str, options: Options) -> Iterator[list[Result]]:
    for model, (horizon, _) in HORIZONS.items():
        base = _setup({"model": model}, options)
        plant, problem = base.plant, Economic(base)
        solver = Handwritten(problem, horizon, "fatrop")
        is_unseen = part == "unseen"
        schedules = (
            held_out_schedules(plant, options.seed) if is_unseen else tuning_schedules(plant)
        )
        for name, rows in schedules.items():
            contest = Contest(f"{model}, {name}", with_schedule(base, rows))
            yield [contest.ours(), contest.peer(f"economic, Fatrop, N={horizon}", problem, solver)]


def _groups(part: str, options: Options) -> Iterator[list[Result]]:
    """Results on one case each, ours first."""
    if part in SCHEDULES:
        return every_peer(part, options)
    if part in ("unseen", "tuning"):
        return other_schedules(part, options)
    parts = {"forecast": forecast, "imperfect": imperfect, "gallery": gallery, "joints": joints}
    return parts[part](options)


def _options() -> Options:
    def absolute(text: str) -> Path:
        return Path(text).absolute()

    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("parts", nargs="*", default=PARTS[:-1])
    parser.add_argument("--plot", type=absolute, help="needs cstr")
    parser.add_argument("--urdf", type=absolute, default=EXAMPLES / "arm/desk_arm.urdf")
    parser.add_argument("--only", nargs="+", help="names of the gallery's plants")
    parser.add_argument("--steps", type=int, help="cuts each run short")
    parser.add_argument("--seed", type=int, default=HELD_OUT_SEED, help="of the unseen schedules")
    options = parser.parse_args()
    if unknown := set(options.parts) - set(PARTS):
        parser.error(f"there is no part {', '.join(unknown)}")
    return options


def main() -> None:
    options, groups = _options(), []
    warnings.filterwarnings("ignore", category=FutureWarning, module="casadi")
    print_machine()

    def rows(part: str) -> Iterator[list[str]]:
        for group in _groups(part, options):
            groups.append(group)
            yield from (result.row(group[0]) for result in group)

    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)  # CasADi compiles in the working folder
        for part in options.parts:
            print_table(Result.HEADER, rows(part))
            if part == "cstr" and options.plot:
                plot([result for group in groups[-2:] for result in group], options.plot)
    losses = [row for ours, *others in groups for peer in others for row in peer.wins_over(ours)]
    print_table(["ocorg loses on", "to", "in", "ours", "theirs"], losses)


if __name__ == "__main__":
    main()
