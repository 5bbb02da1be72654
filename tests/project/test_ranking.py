import ranking
from markets import generator, market
from tlmp_gym.readers.scenario_files.scenario_file import scenario_text


def test_rules_whose_gains_are_near_share_a_rank():
    ends = (-1, 3), (5, 7), (6, 9), (11, 11), (12, 12)
    rows = [{"gain": hi, "gain_low": lo, "gain_high": hi, "significant": lo > 0} for lo, hi in ends]
    assert [ranking.rank(row, rows) for row in rows] == [1, 2, 2, 4, 4]


def test_the_page_has_what_a_small_unit_takes_by_holding_its_output(tmp_path):
    # The copy is paid 1,000 on half of its capacity, where it earned 5 on all of it.
    units = {"Base": generator(20, 500), "Slow": generator(15, 100, 100, 50)}
    (file := tmp_path / "held.toml").write_text(scenario_text(market([300], units)))
    tasks = [ranking.Task(str(file), "", small, "Slow") for small in (True, False)]
    page = ranking.page([row for task in tasks for row in ranking.search(task)], [str(file)])
    assert "LMP never catches it. A test on the payment catches it on 100% of days." in page
    (line, _, _) = (line for line in page.splitlines() if line.startswith("| `tlmp` "))
    assert line.count(f"| {985 / 2 - 5:.0f} | Slow: cost 1,000, ramp_down 0 |") == 2
