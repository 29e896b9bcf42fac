"""A user's own project: a generator that leans on the modules beside it."""

import sys

FILES = {
    "scenario/own.yaml": """
replicates: 6
methods: [sand]
scenario:
  _target_: own_generator.generate
  sample_size: 200
  score_models: {correct: [x]}
  outcome_models: {correct: [x]}
""",
    "own_generator.py": """
import own_scores

def generate(rng, n):
    from own_parts.noise import draw

    x = rng.normal(size=n)
    e = own_scores.score(x)
    z, m1 = rng.random(n) < e, x + own_scores.EFFECT
    return {"x": x, "z": z, "y": x + z + draw(rng, n), "e": e, "m1": m1, "m0": x}
""",
    "own_scores.py": "from scipy.special import expit\nEFFECT = 1\n"
    "def score(x):\n    return expit(x)\n",
    "own_parts/noise.py": "from .sizes import SD\n\ndraw = lambda rng, n: rng.normal(0, SD, n)\n",
    "own_parts/sizes.py": "SD = 1\n",
}


def write_project(folder):
    for name, text in FILES.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text)
    for name in [name for name in sys.modules if name.startswith("own_")]:
        del sys.modules[name]  # an earlier test's, as is its folder
    sys.path[:] = [path for path in sys.path if not path.endswith("project")]
    return folder


def project_study(folder):
    return ["--config-dir", folder, "+scenario=own"]
