"""Each kind of character that users' text can have. The slow tests compile such text."""

import pytest

from wate_dist.reporting.render.latex import character


@pytest.mark.parametrize(
    ("given", "written"),
    [
        ("é", "é"),
        ("ł", "ł"),
        ("≈", r"$\approx$"),
        ("α", r"$\alpha$"),
        ("ω", r"$\omega$"),
        ("λ", r"$\lambda$"),
        ("Ω", r"$\Omega$"),
        ("\t", " "),
        ("\N{ZERO WIDTH SPACE}", ""),
    ],
)
def test_what_every_engine_can_set(given, written):
    assert character(given) == written


@pytest.mark.parametrize(
    ("given", "plain"),
    [
        ("č", r"\v{c}"),
        ("ệ", r"\d{e}"),
        ("ą", "a"),
        ("ﬁ", "fi"),
        ("þ", "{[}U+00FE]"),
        ("年", "{[}U+5E74]"),
        ("ｱ", "{[}U+FF71]"),
        ("≮", "{[}U+226E]"),
        ("\N{GREEK CAPITAL LETTER ALPHA}", "{[}U+0391]"),
    ],
)
def test_what_pdflatex_gets_in_another_form(given, plain):
    assert character(given) == rf"\ifdefined\Umathcode {given}\else {plain}\fi{{}}"
