"""Each kind of character that users' text can have. The slow tests compile such text."""

import pytest

from wate_dist.reporting.render.latex import character, escape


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


@pytest.mark.parametrize(
    ("given", "written"),
    [
        ("\\~^", r"\textbackslash{}\textasciitilde{}\textasciicircum{}"),
        ("<>|", r"\textless{}\textgreater{}\textbar{}"),
        ("[*\n\N{NO-BREAK SPACE}", "{[}{*} ~"),
        ("≥≤\N{MINUS SIGN}", r"$\geq$$\leq$$-$"),
        ("≠→←↑↓∞√", r"$\neq$$\rightarrow$$\leftarrow$$\uparrow$$\downarrow$$\infty$$\surd$"),
        ("∑∆′⩾⩽∼«»", r"$\Sigma$$\Delta$$\prime$$\geq$$\leq$$\sim$$\ll$$\gg$"),
        ("ÿ‘’“”–—…†‡•‰€™ŁŒœı", "ÿ‘’“”–—…†‡•‰€™ŁŒœı"),
        ("-1 (-2) a-3 -b", "$-$1 ($-$2) a-3 -b"),
    ],
)
def test_signs_that_latex_would_misread(given, written):
    assert escape(given) == written


@pytest.mark.parametrize(
    ("given", "plain"),
    list(
        zip(
            "ǹńĉĩāăżȯůőšḍşḧ",
            ["`n", "'n", "^c", "~i", "=a", "ua", ".z", ".o", "ru", "Ho", "vs", "dd", "cs", '"h'],
            strict=True,
        )
    ),
)
def test_each_accent(given, plain):
    assert rf"\else \{plain[0]}{{{plain[1]}}}\fi" in character(given)


def test_each_of_latexs_own_signs_is_escaped():
    assert escape("&%$#_{}") == r"\&\%\$\#\_\{\}"


def test_greek_capitals_have_a_command_only_if_they_look_unlike_latin_ones():
    commands = [
        "Gamma",
        "Delta",
        "Theta",
        "Lambda",
        "Xi",
        "Pi",
        "Sigma",
        "Upsilon",
        "Phi",
        "Psi",
        "Omega",
    ]
    assert [character(own) for own in "ΓΔΘΛΞΠΣΥΦΨΩ"] == [f"$\\{own}$" for own in commands]
    for own in "\N{GREEK SMALL LETTER OMICRON}\N{GREEK SMALL LETTER FINAL SIGMA}":
        assert character(own).startswith(r"\ifdefined")


@pytest.mark.parametrize(
    ("given", "plain"), [("\N{FULLWIDTH PERCENT SIGN}", r"\%"), ("⅓", "{[}U+2153]")]
)
def test_a_plain_form_is_escaped_and_must_be_plain_throughout(given, plain):
    assert character(given).endswith(rf"\else {plain}\fi{{}}")


@pytest.mark.parametrize(
    ("given", "written"),
    {
        "\\": r"\textbackslash{}",
        "~^": r"\textasciitilde{}\textasciicircum{}",
        "<>|": r"\textless{}\textgreater{}\textbar{}",
        "[*": "{[}{*}",
        "a\nb\N{NO-BREAK SPACE}c": "a b~c",
        "≥≤\N{MINUS SIGN}": r"$\geq$$\leq$$-$",
        "≠→←↑↓": r"$\neq$$\rightarrow$$\leftarrow$$\uparrow$$\downarrow$",
        "∞√∑∆\N{PRIME}": r"$\infty$$\surd$$\Sigma$$\Delta$$\prime$",
        "⩾⩽\N{TILDE OPERATOR}«»": r"$\geq$$\leq$$\sim$$\ll$$\gg$",
    }.items(),
)
def test_signs_that_need_a_command(given, written):
    assert escape(given) == written
