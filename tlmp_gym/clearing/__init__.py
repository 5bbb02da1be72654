"""Clearing the market: from the bids in force to each interval's dispatch and prices.

The operator moves through a day one interval at a time. At each it solves a linear program (LP)
that looks some intervals ahead, keeps the answer for the present one, and moves on.
docs/model.md states that LP, and the rules that choose among equally good answers.

Map of the package
------------------
What the rest of tlmp-gym calls:
    batch.py            days that are cleared together, and their results by name
    day_ahead.py        the day-ahead market, as a batch whose window is the whole day
    relaxation.py       the loop over windows, which relaxes a unit that has no schedule
    widening.py         the limits that such a unit gets
    winding_down.py     the schedule of last resort, which those limits must hold

The statement of the LP:
    constraints.py      the market's equations, with one function for each family
    builder.py          collects those equations into an `Interval`
    supported.py        refuses an `Interval` that the solvers could not solve
    interval.py         the `Interval`, which is one interval's LP as sparse data, and its presolve
    window.py           the data of one window, and the record into which answers are written
    branches.py         the bounds that differ by forecast scenario, as a wind farm's do
    lazy.py             checks an answer against the lazy constraints

The engines, which all give the same answers:
    engine.py           what every engine must do
    compiled_engine.py  `auto`, the fast one: dense/ solves small windows, and revised/ large ones
    highs_engine.py     `highs`, which is also the fast one's fallback
    highs_ties.py       its tie rules
    sparse_lp.py        its window, as one sparse matrix
    pyomo_engine.py     `pyomo`, which states the market again from the paper, as a check
    pyomo_ties.py       its tie rules
    live_lp.py          the HiGHS model that those two engines solve again and again

A newcomer can start with constraints.py, interval.py and window.py, in that order.

Words for time
--------------
interval      One period of the market, such as an hour. `t` counts a day's intervals from 0.
window        The consecutive intervals that one LP covers. Window `t` decides interval `t`.
stage         An interval's position within a window, counted from 0.
binding       The stage whose dispatch and prices are kept and settled. It is the first, unless a
              pricing run puts past stages before it. Those have no market rows. (A constraint
              "binds" in the textbook's other sense, when the answer is at one of its bounds.)
advisory      The stages after the binding one. They are planned against each forecast scenario,
              and the plans are then thrown away.
node          One stage in one forecast scenario. All scenarios share the stages up to the binding
              one, which are the trunk of the scenario tree. Each then has a branch of its own.

Words for units
---------------
side          Discharge (giving power) or charge (taking it). A unit has one side or both.
block         A slice of a side's power that has one price. A side's power is the sum of its blocks.
              (In the simplex methods, a variable's side is the bound that holds it.)
channel       One of the three numbers kept for a unit: discharge, charge, and state of charge
              (SOC). The solvers see units and channels as one axis, and call a position on it a
              place. (In a tableau, a variable's place is its row or column.)
state         Every channel's value at the end of an interval. Only it links one to the next.
terms         The bids in force: each block's cost and bounds, and each channel's limits, by
              interval, with the state before the first. They are "flat" when indexed by place.
owner         The solvers' word for a unit, of which they know only its ties and its priority.

Words for the LP
----------------
column        A variable that the LP chooses, such as a block.
row           A weighted sum of columns. It counts as a variable too, so that every constraint is a
              pair of bounds on a variable.
entry         One coefficient of such a sum, with the variable that it multiplies.
bid row       A row whose bounds are bid: a ramp limit or a SOC limit.
market row    A row whose bounds the market sets: the power balance or a line's limit.
slack         A column that lets a market row be missed at a penalty price: shortage, surplus or
              overload. It is not the textbook's slack variable, whose part the row itself plays.
load pattern  One way of splitting the total demand among the buses. It may change by interval.
lazy          A lazy constraint is a market row that is left out of the LP until an answer reaches
              one of its bounds. It is then "activated" for the rest of the day.
dual          What the objective changes by when a bound moves by one unit. The paper calls a
              constraint's dual its multiplier. All prices are sums of duals.
tie           A sum that is minimised to choose among equally good answers. Ties are lexicographic:
              each is minimised over the optimal face that those before it leave. Dispatch ties
              choose among optimal dispatches, and price ties among optimal duals.
loosening     The first rule for tied prices takes the least sum of the limits' duals. Those are the
              duals that stay optimal when every limit is loosened by an infinitesimal amount.
"""
