"""From a trace to regret, figures and reports. Only the modules that draw import matplotlib."""

from ocorg_ros.analysis.result import Analysis, analyze

__all__ = ["Analysis", "analyze"]
