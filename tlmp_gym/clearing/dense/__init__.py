"""The compiled engine's method for small windows: the dual simplex method on a dense tableau.

docs/engine.md explains the words and works through an example. In order of reading:

- `tableau` holds an LP at one basis, and `simplex` solves it.
- `perturbation` settles tied prices, and `checks` verifies an answer.
- `layout` numbers the variables of a window, and `problem` states its LP.
- `rolling` clears a day's windows in turn, and `alone` schedules a unit that has no market.
- `l_shaped` solves a window that has several scenarios, with `subproblems`, `bunching` and
  `basis_pool`.
"""
