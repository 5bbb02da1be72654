"""What the commands print: the answer first, and everything within 80 columns."""

import re

from tlmp_cli.footnotes import Footnotes
from tlmp_cli.terminal import show
from tlmp_cli.text_table import TextTable


def widest(text):
    return max(len(line) for line in text.splitlines())


def test_compare_opens_with_a_few_sentences_and_one_table(cli):
    out = cli("compare", "g3", "--unit", "G3", "--no-lies", "--budget", 200).out
    opening, table, *_ = out.split("\n\n")
    assert len(re.findall(r"\.(\s|$)", opening)) == 3
    assert opening.startswith("Under the rule lmp-loc, the unit G3 gains $1.30 a day")
    assert "ramp 0.8 → 0.5 MW/h ¹" in table
    assert "¹ The gain would grow with wider bounds (at_bound)." in table
    assert out.count("gain  misreport") == 1
    assert "[warning" not in out
    assert "HiGHS" not in out
    assert widest(out) <= 80


def test_clear_sets_the_profit_with_a_bid_beside_the_truthful_one(cli):
    out = cli("clear", "g3", "--bid", "G3.cost=29.5", "--bid", "G3.ramp=0.5").out
    # The profits are 2 + (1 - r)(2c - 58) and 2 + (1 - r)(c - 28), for cost c and ramp limit r.
    assert re.search(r"lmp-loc +G3 +1\.60 +2\.50 +0\.90", out)
    assert re.search(r"tlmp +G3 +2\.00 +2\.75 +0\.75", out)


def test_a_wide_table_is_split_into_panels_that_lose_no_number(capsys):
    numbers = [f"{1_000_000 + column:,}" for column in range(20)]
    header = ["rule", *(f"case {column}" for column in range(20))]
    show([TextTable("Gains", header, [["lmp-loc", *numbers]])])
    out = capsys.readouterr().out
    assert widest(out) <= 80
    assert re.findall(r"1,000,0\d\d", out) == numbers
    assert all(line.startswith("lmp-loc") for line in out.splitlines() if "1,000," in line)


def test_a_long_cell_of_words_is_broken_into_lines(capsys):
    words = [f"word{number}" for number in range(40)]
    show([TextTable("Bids", ["unit", "gain", "bid"], [["A", "1", " ".join(words)]], left=(0, 2))])
    out = capsys.readouterr().out
    assert widest(out) <= 80
    assert re.findall(r"word\d+", out) == words


def test_a_warning_keeps_its_mark_throughout_a_table():
    footnotes = Footnotes()
    assert footnotes.marked("5", ["tie"]) == "5 ¹"
    assert footnotes.marked("6", ["at_bound", "tie"]) == "6 ¹ ²"
    assert footnotes.marked("7", []) == "7"
    first, second = footnotes.lines()
    assert re.fullmatch(r"¹ .* \(tie\)\.", first)
    assert re.fullmatch(r"² .* \(at_bound\)\.", second)
