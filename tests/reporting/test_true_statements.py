"""What a report says must be true, and what it saves must be fit to leave the building."""

import functools
import http.server
import io
import os
import shutil
import subprocess
import threading
import zipfile
from types import SimpleNamespace

import docx
import numpy as np
import pandas as pd
import pytest

from tests.support import analyse, codes, contents, followed, patients, survive, warning
from wate_dist import InputError, run_study
from wate_dist.analysis.narrative import narrate
from wate_dist.errors import without_secrets
from wate_dist.reporting.render.latex import escape
from wate_dist.stats.status import Status


def saved_text(result, folder):
    result.save(folder)
    files = contents(folder)
    word = zipfile.ZipFile(io.BytesIO(files.pop(folder / "tables.docx"))).read("word/document.xml")
    texts = [data for path, data in files.items() if path.suffix in (".html", ".csv", ".tex")]
    return b"".join([word, *texts, str(result).encode()]).decode()


def nearly_all_die():
    rng = np.random.default_rng(0)
    days = rng.exponential(10, 600)
    return patients(600).assign(days=days, died=1 * (rng.random(600) < 0.9))


def test_a_median_beyond_the_last_horizon_of_a_censoring_model():
    html = survive(nearly_all_die(), censoring_model="age", horizons=3, time_unit="days").to_html()
    assert "Not reached by 3 days" in html and "Not reached<" not in html.split("median time")[1]


def test_a_median_beyond_a_break_in_the_risk_set():
    data = nearly_all_die().assign(begin=5.0).eval("days = days + 5")
    data.loc[[0, 1, 2, 3, 4, 5], ["z", "begin", "days", "died"]] = [
        [z, 0, 1, 0] for z in (0, 1) * 3
    ]
    result = survive(data, entry="begin", horizons=None)
    assert "curve_cut_short" in codes(result) and "Not estimable" in result.to_html()
    later = survive(data, entry="begin", horizons=None, start=5)
    assert later.median_times["median"].notna().all() and "curve_cut_short" not in codes(later)


@pytest.mark.parametrize(
    "design", [{"randomization": "simple"}, {"randomization": "blocks", "by": "site"}]
)
def test_a_trials_hazard_ratio_is_called_unadjusted(design):
    result = survive(followed(), covariates=["age"], **design)
    summary, html = result.summary(), result.to_html()
    assert summary["Outcome"].iloc[-1] == "Unadjusted hazard ratio"
    assert "it is not adjusted" in summary.attrs["footnote"]
    assert "covariate adjustment" not in summary.attrs["caption"]
    assert "The unadjusted hazard ratio was" in html and "hazard ratio, after cov" not in html


@pytest.mark.parametrize("settings", [{"cluster": "site"}, {"propensity": "1"}])
def test_the_word_file_has_every_warning(settings, tmp_path):
    result = analyse(patients(), covariates=["age", "income"], **settings)
    result.to_docx(tmp_path / "paper.docx")
    paragraphs = [each.text for each in docx.Document(tmp_path / "paper.docx").paragraphs]
    assert result.warnings and set(result.warnings) <= set(paragraphs)


def test_a_label_for_no_column(tmp_path):
    patients().assign(unused=1).to_csv(path := tmp_path / "table.csv", index=False)
    for data in (path, patients().assign(unused=1)):
        result = analyse(data, variable_labels={"incme": "Income", "unused": "Other", "age": "Age"})
        assert "'incme'. Did you mean 'income'?" in warning(result, "variable_labels")


@pytest.mark.parametrize("horizons", [None, 60])
def test_no_patients_own_entry_is_saved(horizons, tmp_path):
    data = followed(900).sort_values("days", ascending=False, ignore_index=True)
    begin = 40.1234567 + np.random.default_rng(3).uniform(0, 0.5, 900) * data.duplicated("z")
    result = survive(
        data.assign(begin=begin, days=begin + data.days), entry="begin", horizons=horizons
    )
    text = saved_text(result, tmp_path)
    assert "the first entry" in text and "40.1234" not in text and "40.1235" not in text


@pytest.mark.parametrize(
    ("text", "secrets"),
    [
        ("https://ann:pa?s/s@host/t.csv?X-Amz-Signature=abc123&b=1", ["ann", "pa?s", "abc123"]),
        ("Cannot open simplecache::ftp://token77@host/t.csv: refused", ["token77"]),
        ('{"file": "abfs://c/t.parquet?sv=2022&sig=Zm9v%3D", "n": 1}', ["Zm9v"]),
    ],
)
def test_secrets_in_urls(text, secrets):
    hidden = without_secrets(text)
    assert "/t." in hidden and not any(secret in hidden for secret in secrets)
    assert without_secrets(hidden) == hidden


@pytest.fixture
def served(tmp_path):
    patients(300, 1).to_csv(tmp_path / "target.csv", index=False)
    handler = functools.partial(http.server.SimpleHTTPRequestHandler, directory=tmp_path)
    with http.server.HTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield f"http://reader:hunter2@127.0.0.1:{server.server_port}/{{}}.csv?sig=s3cr3t"
        server.shutdown()


@pytest.mark.slow
def test_a_targets_url_keeps_its_secrets(served, tmp_path):
    result = analyse(patients(), target=served.format("target"))
    with pytest.raises(InputError) as refusal:
        analyse(patients(), target=served.format("absent"))
    for text in (saved_text(result, tmp_path / "saved"), str(result.settings), str(refusal.value)):
        assert ".csv?" in text and "hunter2" not in text and "s3cr3t" not in text


def generate(rng, n, source):
    return pd.DataFrame({"y": rng.normal(size=n), "source": source})


def mean(data, seed):
    if data.y[0] > 0.5:
        raise ValueError(f"{data.source[0]} is down")
    return {"estimand": "mean", "method": "t", "estimate": data.y.mean(), "se": data.y.sem()}


@pytest.mark.filterwarnings("ignore::wate_dist.WateWarning")
def test_a_study_stores_no_secret_and_still_resumes(tmp_path):
    def run(query, replicates):
        source = {"source": f"https://reader:hunter2@host/t.csv?{query}"}
        own = {"analyses": {"mean": mean}, "sample_size": 20, "backend": "serial"}
        return run_study(generate, parameters=source, replicates=replicates, output=tmp_path, **own)

    run("sig=s3cr3t", 10)
    assert len(run("sig=s3cr3t", 20).replicates()) == 20
    stored = b"".join(contents(tmp_path).values())
    assert b"is down" in stored and b"hunter2" not in stored and b"s3cr3t" not in stored
    with pytest.raises(InputError, match="source"):
        run("version=2", 30)


@pytest.mark.slow
def test_every_character_compiles(tmp_path):
    if not shutil.which("pdflatex"):
        (pytest.fail if os.environ.get("CI") else pytest.skip)("pdflatex is not on the PATH")
    points = [*range(32, 0x600), *range(0x1E00, 0x2300), 0x4E2D, 0xFB01, 0xFF21, 0x1F600]
    lines = [
        escape("".join(map(chr, points[i : i + 8]))) + r"\par" for i in range(0, len(points), 8)
    ]
    labels = {"age": "Возраст ≥ 65", "income": "Příjem, zł/m²", "y": "ΔHbA₁c 血糖"}
    analyse(patients(), variable_labels=labels, arm_labels={0: "Đối chứng", 1: "Ω"}).save(tmp_path)
    lines += [path.read_text("utf-8") + r"\clearpage" for path in tmp_path.glob("tables/*.tex")]
    start = r"\documentclass{article}\usepackage{booktabs}\begin{document}"
    (tmp_path / "all.tex").write_text("\n".join([start, *lines, r"\end{document}"]), "utf-8")
    line = ["pdflatex", "-interaction=nonstopmode", "-halt-on-error", "all.tex"]
    done = subprocess.run(line, cwd=tmp_path, capture_output=True, text=True, errors="replace")
    assert done.returncode == 0, done.stdout[-1500:]
    assert r"\v{r}" in escape("ř") and escape("Δ") == r"$\Delta$" and "血" in escape("血")


@pytest.mark.parametrize(
    ("failures", "leading"), [((1, 2), "sand"), ((2, 1), "jack"), ((1, 1), "jack")]
)
def test_the_method_that_fails_least_leads(failures, leading):
    status = np.full((1, 1, 3, 2), Status.OK)
    for method, count in enumerate(failures):
        status[0, 0, :count, method] = Status.SEPARATED
    spec = SimpleNamespace(procedure=SimpleNamespace(methods=("sand", "jack")))
    found = narrate.leading_method(SimpleNamespace(spec=spec), SimpleNamespace(status=status))
    assert found == leading


def test_the_arms_of_a_survey_without_clusters_are_compared_by_hotellings_test():
    data = patients().assign(h=np.arange(400) % 4)
    arms = {"treatment": "site", "reference": "east", "covariates": ["age"]}
    assert "Hotelling's F test" in analyse(data, strata="h", **arms).methods_text()


def test_the_total_of_a_guarded_text_does_not_give_a_small_count_away():
    data = patients(403).assign(age=lambda d: d.age.mask(d.index < 3))
    text = analyse(data, missing="drop", smallest_cell=11).methods_text()
    assert "Of 403" not in text and "we left out" in text


def test_with_no_standard_error_the_text_says_only_that():
    analysis = SimpleNamespace(
        spec=SimpleNamespace(procedure=SimpleNamespace(methods=("sand",))),
        weights=SimpleNamespace(variance_names={}),
        in_parts=False,
    )
    estimated = SimpleNamespace(status=np.full((1, 1, 1, 1), Status.SEPARATED))
    (sentence,) = narrate.about_errors(analysis, estimated)
    assert sentence.text == "No standard error could be computed."
