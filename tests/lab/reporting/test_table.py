import re
import shutil
import subprocess

import pytest
from hypothesis import given
from hypothesis import strategies as st

from cloudnet_lab.reporting.latex import latex_text
from cloudnet_lab.reporting.table import Table

NAMES = [r"\input{x} 5% & #1 $a_b^c$ ~", "[1] <a|b> --c", '*"d" `e`', "μ é Łódź 東京\n"]
TABLE = Table(["agent", "cost ± 95%"], [[n, "-1.5 ± 2e-07"] for n in NAMES], "a_1 {", ["100%"])


def test_latex_has_the_cells_and_true_minus_signs():
    lines = Table(["a", "b"], [["x-1", "-2e-07"], ["y_1", "–"]]).latex().splitlines()
    assert lines[lines.index(r"\sbox0{\begin{tabular}{lr}") + 2 :][:4] == [
        r"a & b \\",
        r"\midrule",
        r"x-1 & $-$2e-07 \\",
        r"y\_1 & \textendash{} \\",
    ]


@given(st.text(st.sampled_from("\\{}$&#^_%~ ax\n")))
def test_no_letter_of_a_users_text_stays_live_in_latex(text):
    assert not set(re.sub(r"\\text[a-z]+\{\}|\\[#$%&_{}]", "", latex_text(text))) - set(" axn")


@pytest.mark.skipif(not all(map(shutil.which, ("pdflatex", "pdftotext"))), reason="needs TeX")
def test_latex_compiles_with_no_package(tmp_path):
    body = TABLE.latex() * 2
    page = rf"\documentclass{{article}}\begin{{document}}{body}\end{{document}}"
    (tmp_path / "page.tex").write_text(page, encoding="utf-8")
    command = ["pdflatex", "-halt-on-error", "-interaction=batchmode", "page.tex"]
    subprocess.run(command, cwd=tmp_path, check=True, capture_output=True, timeout=120)
    text = subprocess.check_output(["pdftotext", tmp_path / "page.pdf", "-"], text=True)
    for part in (r"\input{x} 5% & #1 $a", "[1] <a|b> --c", "[U+6771]", "100%"):
        assert part in text


def test_markdown_keeps_text_as_text():
    assert Table(["a", "b"], [["x|*y*", "1"]], notes=["<n>"]).markdown().splitlines() == [
        "| a | b |",
        "| :-- | --: |",
        r"| x\|\*y\* | 1 |",
        "",
        r"\<n\>",
    ]
