"""Runs side by side, and beside the paper's Table 1 where they are its experiment."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

from ocorg_ros.analysis.measures import Summary
from ocorg_ros.analysis.runs import Run
from ocorg_ros.analysis.summary import plain
from ocorg_ros.config.plants import load_model
from ocorg_ros.config.settings import Settings
from ocorg_ros.config.settings_table import GROUPS


class Published(NamedTuple):
    """A row of Table 1: regret in percent of the first row's, and mean seconds per step."""

    regret_percent: float
    planner_time: float
    governor_time: float


TABLE_1 = {
    ("ogd", "fixed"): Published(100.0, 0.057e-6, 46e-6),
    ("ogd", "variable"): Published(9.85, 0.057e-6, 189e-6),
    ("prev_opt", "fixed"): Published(99.92, 6.5e-6, 46e-6),
    ("prev_opt", "variable"): Published(9.85, 6.5e-6, 184e-6),
}
PUBLISHED_V_MAX = 0.0135
#: Settings that may differ in a run that still counts as the paper's experiment.
_SAME_EXPERIMENT = {"algorithm", "safe_set", "compile", *(item.name for item in GROUPS["Nodes"])}


class Comparison:
    """The figures of the runs from `make_runs`."""

    def __init__(self, runs: Sequence[Run]) -> None:
        self.runs = list(runs)
        published = [_published(run) for run in runs]
        # The paper's percentages are of its first row, so they compare only if ours are too.
        self.is_paper = published[0] == TABLE_1["ogd", "fixed"]
        self.published = published if self.is_paper else [None] * len(runs)
        self.title = "The paper's Table 1" if self.is_paper else f"{len(runs)} run(s) side by side"

    @property
    def status(self) -> int:
        """The worst exit status of any run."""
        return max(run.status for run in self.runs)

    def summary(self) -> Summary:
        """What `--json` prints."""
        paper = {"v_max": self.runs[0].v_max, "published_v_max": PUBLISHED_V_MAX}
        return plain(
            {
                "runs": self.entries(),
                "paper": paper if self.is_paper else None,
                "notes": self.notes(),
            }
        )

    def notes(self) -> list[str]:
        """The runs' problems and notes, and caveats on comparing them."""
        remarks = defaultdict(list)
        for run in self.runs:
            for remark in _remarks(run):
                remarks[remark].append(run.job.label)
        notes = [
            f"{first} and {len(more)} more: {remark}" if more else f"{first}: {remark}"
            for remark, (first, *more) in remarks.items()
        ]
        optima = [run.summary["optimal_cost"] or 0 for run in self.runs if run.summary]
        if optima and max(optima) - min(optima) > 1e-6 * (1 + abs(max(optima))):
            notes.append(
                "The runs differ in their optimal cost, so each regret has its own benchmark."
            )
        if len({run.summary["forecast"] for run in self.runs if run.summary}) > 1:
            notes.append("The runs differ in `forecast`: one that knows more has an easier task.")
        if self.is_paper:
            model = load_model(self.runs[0].job.settings)
            notes += [
                "The regrets differ from the paper's because it does not give its feedback "
                f"weights. Ours are weights.state:={model.state_weight:g} and "
                f"weights.input:={model.input_weight:g}, not tuned toward its figures; they "
                f"give V_max = {self.runs[0].v_max:.4f} where it has {PUBLISHED_V_MAX}.",
                "Step times are means. The paper's are for planner and governor, in MATLAB on "
                "another computer; ours include the feedback.",
            ]
        return notes

    def entries(self) -> list[Summary]:
        """Each run's figures, beside the first run's and the published ones."""
        base = (self.runs[0].summary or {}).get("regret") or 0.0
        entries = []
        for run, published in zip(self.runs, self.published, strict=True):
            regret = (run.summary or {}).get("regret")
            percent = regret / base * 100 if base > 0 and regret is not None else None
            entries.append(
                {
                    "label": run.job.label,
                    "varied": run.job.varied,
                    "status": run.status,
                    "error": run.error or None,
                    "regret_percent": percent,
                    "published": published and published._asdict(),
                    **(run.summary or {}),
                }
            )
        return entries


def _published(run: Run) -> Published | None:
    if run.job.bag is not None or run.summary is None:
        return None
    settings, defaults = run.job.settings, Settings().effective()
    explicit = {"cost": "paper", "steps": 2401}
    for name, value in settings.given.items():
        if name not in _SAME_EXPERIMENT and value not in (defaults.get(name), explicit.get(name)):
            return None
    return TABLE_1.get((settings["algorithm"], settings["safe_set"]))


def _remarks(run: Run) -> list[str]:
    if run.summary is None:
        return [run.error]
    left = run.summary["model_error"]["steps_outside_bounds"]
    bounds = [f"The plant left the declared bounds in {left} sample(s)."] if left else []
    return [*run.summary["problems"], *run.summary["stalls"], *bounds, *run.summary["notes"]]
