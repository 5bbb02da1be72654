"""The compiled engine for large windows: a revised dual simplex over the whole scenario tree.

The modules are best read in this order.

    rolling, pmp      the entry points, which clear days window by window and price them by PMP
    problem           a window's costs and bounds, and its answer
    tree, matrix      the scenario tree's nodes, and its constraint matrix
    merging           duplicate columns, which advisory nodes treat as one
    simplex           the method's main loop
    basis             the values, the reduced costs and the reduced basis
    leaving           the choice of the leaving variable
    pivots            the pivot row, the pivot column and the change of basis
    partial_pricing   the merit orders, which keep most columns out of the pivot row
    ratio_test        the choice of the entering variable
    dispatch_ties     lexicographic tie-breaking between equally cheap dispatches
    price_ties        lexicographic tie-breaking between equally valid prices
    sparse_inverse    the storage of the reduced basis's inverse
    bits              bit sets

Throughout, a variable is a column or a row of the LP. A row's value is the sum of its entries times
the columns' values, and a constraint is a bound on that value. The columns are numbered first. A
`row` is a row's number among all variables, and a `row_index` is its number among the rows alone.
"""
