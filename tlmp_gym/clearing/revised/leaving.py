"""The choice of the leaving variable: the largest weighted infeasibility, branch by branch.

Only the infeasibility candidates are examined, which are the variables whose value or bounds have
changed since they were last found feasible. They fall into groups: the trunk, and then each branch
of the tree. A branch is made feasible before the next is begun, which keeps the search short. The
trunk is examined every time, and weighs most, since all scenarios must follow it.

Invariant: each group fills whole words of the bit set `Basis.candidates`.
"""

from typing import NamedTuple

import numpy as np

from tlmp_gym.arrays import Ints
from tlmp_gym.clearing.revised.basis import Basis, infeasibility, is_basic
from tlmp_gym.clearing.revised.bits import WORD_BITS, pop_lowest
from tlmp_gym.clearing.revised.tree import Tree, variable_at
from tlmp_gym.jit import allocating, inlined, signed, unsigned
from tlmp_gym.scenario.terms import AT_LIMIT

_TRUNK = signed(0)  # the trunk's group; branch b has group b + 1


class CandidateGroups(NamedTuple):
    """The variables' numbers in the set of infeasibility candidates."""

    first_word: Ints  # [group], and at the end the number of words
    bits: Ints  # [variable]
    variables: Ints  # [bit]


@allocating
def new_candidate_groups(tree: Tree) -> CandidateGroups:
    """Number a tree's variables group by group, and within a group node by node."""
    layout = tree.layout
    interval = layout.interval
    group_count = tree.scenarios + 1
    variable_count = layout.columns + layout.rows
    groups = CandidateGroups(
        first_word=np.empty(group_count + 1, np.int64),
        bits=np.empty(variable_count, np.int64),
        variables=np.empty(variable_count + WORD_BITS * group_count, np.int64),
    )
    groups.first_word[0] = 0
    for group in range(group_count):
        bit = WORD_BITS * groups.first_word[group]
        end_node = tree.trunk + group * tree.depth
        first_node = 0 if group == _TRUNK else end_node - tree.depth
        for node in range(first_node, end_node):
            # Only the root has carried variables of its own.
            first_local = 0 if node == 0 else interval.carried_end
            for local in range(first_local, len(interval.variables)):
                variable = variable_at(tree, node, local)
                if variable >= 0:
                    bit = _assign_bit(groups, variable, bit)
        if group == _TRUNK:
            for i in range(tree.restated):
                bit = _assign_bit(groups, layout.columns - 1 - i, bit)
                bit = _assign_bit(groups, variable_count - 1 - i, bit)
        groups.first_word[group + 1] = (bit + WORD_BITS - 1) // WORD_BITS
    return groups


@inlined
def _assign_bit(groups: CandidateGroups, variable: int, bit: int) -> int:
    """Give a variable this bit, and return the next."""
    groups.bits[variable] = bit
    groups.variables[bit] = variable
    return bit + 1


@inlined
def most_infeasible(basis: Basis, groups: CandidateGroups, branch: int) -> tuple[int, int]:
    """Find the most infeasible basic variable of the trunk and one branch.

    That is the given `branch`, unless both it and the trunk are feasible. The later branches are
    then tried in turn.

    Returns:
        The variable, or -1 if all are feasible, and the branch to give to the next call.
    """
    branch_count = len(groups.first_word) - 2
    chosen, worst = _search_group(basis, groups, _TRUNK, chosen=signed(-1), worst=0.0)
    for turn in range(branch_count):
        tried = (branch + turn) % branch_count
        chosen, worst = _search_group(basis, groups, tried + 1, chosen, worst)
        if chosen >= 0:
            return chosen, tried
    return -1, branch


@inlined
def _search_group(
    basis: Basis, groups: CandidateGroups, group: int, chosen: int, worst: float
) -> tuple[int, float]:
    """Improve on the variable `chosen` so far and its weighted infeasibility, and return both.

    Candidates that turn out to be feasible are dropped from the set.
    """
    for word in range(groups.first_word[group], groups.first_word[group + 1]):
        unseen = basis.candidates[unsigned(word)]
        kept = unseen
        while unseen:
            bit, remaining = pop_lowest(word, unseen)
            mask = unseen ^ remaining
            unseen = remaining
            variable = groups.variables[bit]
            gap = infeasibility(basis, variable)
            # These two choices are expressions so that they compile without branches.
            is_infeasible = gap > AT_LIMIT
            kept = kept if is_infeasible else kept ^ mask
            score = gap * basis.variables[unsigned(variable)]["weight"] if is_infeasible else -1.0
            if score >= worst and is_basic(basis, variable):
                chosen = variable
                worst = score
        basis.candidates[unsigned(word)] = kept
    return chosen, worst
