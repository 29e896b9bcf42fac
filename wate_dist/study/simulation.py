"""`simulate`: one data set of a scenario."""

from pathlib import Path

import pandas as pd

from wate_dist import checks
from wate_dist.configuration.loading import load_settings
from wate_dist.configuration.overrides import Override
from wate_dist.configuration.user_files import importable
from wate_dist.errors import InputError
from wate_dist.study.scenario import replicate_table
from wate_dist.study.sources import build_scenarios


def simulate(
    scenario: str = "model2",
    n: int | None = None,
    seed: int = 0,
    *,
    effect: str | None = None,
    replicate: int = 0,
    config_dir: str | Path | None = None,
) -> pd.DataFrame:
    """One data set: for the paper's scenarios, the columns x1 to x7, z and y.

    It is the data set that `run` analyses for this seed and replicate.

    Args:
        scenario: model1 to model5, or the name of your own in `config_dir`/scenario.
        n: The number of rows; the scenario's unless given.
        seed: The study's seed.
        effect: "heterogeneous" (the default) or "homogeneous".
        replicate: The number of the data set, from 0.
        config_dir: A folder of your own scenarios.

    Returns:
        A pandas data frame.

    Examples:
        >>> from wate_dist import simulate
        >>> simulate("model2", n=100).shape
        (100, 9)
    """
    size = None if n is None else checks.whole_number("n", n, 2)
    overrides = [Override("scenario", scenario), Override("sample_size", size)]
    seed = checks.whole_number("seed", seed, 0)
    replicate = checks.whole_number("replicate", replicate, 0)
    with importable(config_dir):
        chosen, *others = build_scenarios(load_settings("run", overrides, config_dir))
        if others:
            raise InputError(
                f"{scenario!r} is several scenarios. Name one, such as {chosen.name!r}."
            )
        effects = chosen.effects
        effect = effects[-1] if effect is None else checks.choice("effect", effect, effects)
        return pd.DataFrame(replicate_table(chosen, seed, replicate, effect))
