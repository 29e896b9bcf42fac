"""Weighted average treatment effects, with standard errors that can be defended."""

import importlib
from typing import TYPE_CHECKING, Any

from wate_dist.errors import InputError, RunError, WateWarning
from wate_dist.version import VERSION as __version__

if TYPE_CHECKING:
    from wate_dist.analysis.api import estimate as estimate
    from wate_dist.analysis.api import estimate_dose as estimate_dose
    from wate_dist.analysis.api import estimate_msm as estimate_msm
    from wate_dist.analysis.api import estimate_survival as estimate_survival
    from wate_dist.analysis.api import estimate_sustained as estimate_sustained
    from wate_dist.analysis.api import weigh as weigh
    from wate_dist.analysis.outcomes.over_time.result import MsmResult as MsmResult
    from wate_dist.analysis.protocol.api import combine as combine
    from wate_dist.analysis.protocol.api import run_protocol as run_protocol
    from wate_dist.analysis.protocol.result import ProtocolResult as ProtocolResult
    from wate_dist.analysis.result import Result as Result
    from wate_dist.analysis.result import Weighing as Weighing
    from wate_dist.results.collection import Results as Results
    from wate_dist.running.api import load_study as load_study
    from wate_dist.running.api import run_calibration as run_calibration
    from wate_dist.running.api import run_study as run_study
    from wate_dist.running.result import StudyResult as StudyResult
    from wate_dist.stats.own_estimands import Estimand as Estimand
    from wate_dist.study.periods_scenario import ChangingTreatment as ChangingTreatment
    from wate_dist.study.simulation import simulate as simulate
    from wate_dist.tables.person_periods import person_periods as person_periods

# Imported on first use, so that a command can show its help or an error at once.
_LAZY = {
    "estimate": "analysis.api",
    "estimate_survival": "analysis.api",
    "estimate_sustained": "analysis.api",
    "estimate_msm": "analysis.api",
    "estimate_dose": "analysis.api",
    "MsmResult": "analysis.outcomes.over_time.result",
    "person_periods": "tables.person_periods",
    "ChangingTreatment": "study.periods_scenario",
    "weigh": "analysis.api",
    "run_protocol": "analysis.protocol.api",
    "combine": "analysis.protocol.api",
    "ProtocolResult": "analysis.protocol.result",
    "Weighing": "analysis.result",
    "Result": "analysis.result",
    "Results": "results.collection",
    "run_study": "running.api",
    "run_calibration": "running.api",
    "load_study": "running.api",
    "StudyResult": "running.result",
    "simulate": "study.simulation",
    "Estimand": "stats.own_estimands",
}
__all__ = ["InputError", "RunError", "WateWarning", "__version__"]
__all__ += list(_LAZY)


if not TYPE_CHECKING:  # or a type checker would accept any misspelt name

    def __getattr__(name: str) -> Any:
        if name not in _LAZY:
            raise AttributeError(f"module 'wate_dist' has no attribute {name!r}")
        return getattr(importlib.import_module(f"wate_dist.{_LAZY[name]}"), name)


def __dir__() -> list[str]:
    return __all__
