"""From a trace to regret, bounds and fitted parameters: numbers only."""

from ocorg_ros.analysis.result import Analysis, analyze, analyze_log

__all__ = ["Analysis", "analyze", "analyze_log"]
