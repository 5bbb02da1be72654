"""A Nash equilibrium of a finite game.

`payoffs` are by [player, first player's strategy, second player's strategy, ...].

Two players' game is solved exactly, by QuantEcon's Lemke-Howson algorithm. For more players we
follow the logit equilibrium (Turocy, Games and Economic Behavior 51, 2005). In it, a strategy's
probability is proportional to exp(precision * payoff). With no precision all strategies are equally
likely, and as the precision grows the logit equilibrium approaches a Nash equilibrium.
"""

from itertools import permutations
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag
from scipy.special import softmax

from tlmp_gym.arrays import Floats

LEAST_PROBABILITY = 1e-5  # A strategy that is less likely is left out.
LEAST_REGRET = 1e-7  # This share of the range of a player's payoffs is as good as no regret.
MOST_STEPS = 5000
FIRST_STEP = 0.1
SHORTEST_STEP = 1e-9
STEP_GROWTH = 1.3
NEWTON_ITERATIONS = 5
NEWTON_TOLERANCE = 1e-7
MOST_CORRECTION = 0.3  # A greater change to a score may have jumped to another branch of the curve.
LEAST_COSINE = 0.98  # So may a step that turns the curve's direction further than this allows.


def nash_equilibrium(payoffs: Floats) -> list[Floats]:
    """Return each player's probabilities, by [strategy]."""
    scaled = np.array([_from_zero_to_one(own) for own in payoffs])
    solve = _lemke_howson if len(scaled) == 2 else _end_of_logit_curve
    kept = [np.where(each < LEAST_PROBABILITY, 0.0, each) for each in solve(scaled)]
    return [each / each.sum() for each in kept]


def strategy_payoffs(payoffs: Floats, probabilities: list[Floats], player: int) -> Floats:
    """Return what each of a player's strategies earns against the others' `probabilities`."""
    return _averaged(payoffs[player], probabilities, kept=(player,))


def _averaged(values: Floats, probabilities: list[Floats], kept: tuple[int, ...]) -> Floats:
    """Average over the strategies of all players but the `kept`, whose axes come in that order."""
    others = [player for player in range(values.ndim) if player not in kept]
    values = values.transpose(*kept, *others)
    for player in reversed(others):
        values = values @ probabilities[player]
    return values


def _from_zero_to_one(values: Floats) -> Floats:
    """Shifting and scaling a player's payoffs changes no equilibrium, and helps the arithmetic."""
    return np.asarray((values - values.min()) / (np.ptp(values) or 1.0))


def _lemke_howson(payoffs: Floats) -> list[Floats]:
    # QuantEcon takes a second to import, which commands that do not need it should not pay.
    from quantecon import game_theory

    first, second = payoffs
    game = game_theory.NormalFormGame([game_theory.Player(first), game_theory.Player(second.T)])
    return list(game_theory.lemke_howson(game))


class _LogitState(NamedTuple):
    """What is known at a point, which has every strategy's score and then the precision."""

    probabilities: list[Floats]  # by player, the softmax of its scores
    regret: float  # the most that one player could gain
    residual: Floats  # each score less precision * payoff, which is zero on the curve
    jacobian: Floats  # the residual's derivatives, by [strategy, entry of the point]


def _end_of_logit_curve(payoffs: Floats) -> list[Floats]:
    """Follow the curve by steps along its tangent, each corrected by Newton's method.

    The precision may fall for a while on the way, so steps are measured along the curve itself.
    If the curve is lost, the point with the least regret so far is returned.
    """
    point = np.zeros(sum(payoffs.shape[1:]) + 1)
    best = _logit_state(payoffs, point)
    more_precision = np.eye(len(point))[-1]
    direction = _tangent(best, previous=more_precision)
    step = FIRST_STEP
    for _ in range(MOST_STEPS):
        if best.regret <= LEAST_REGRET or step < SHORTEST_STEP:
            break
        corrected = _back_on_curve(payoffs, point + step * direction, direction)
        if corrected is None:
            step /= 2
            continue
        state = _logit_state(payoffs, corrected)
        new_direction = _tangent(state, previous=direction)
        if new_direction @ direction < LEAST_COSINE:
            step /= 2
            continue
        point = corrected
        direction = new_direction
        step *= STEP_GROWTH
        best = min(best, state, key=lambda each: each.regret)
    return best.probabilities


def _logit_state(payoffs: Floats, point: Floats) -> _LogitState:
    scores = point[:-1]
    precision = point[-1]
    ends = np.cumsum(payoffs.shape[1:])
    spans = [slice(end - size, end) for end, size in zip(ends, payoffs.shape[1:], strict=True)]
    probabilities = [softmax(scores[span]) for span in spans]
    earned = [strategy_payoffs(payoffs, probabilities, player) for player in range(len(spans))]
    regret = max(own.max() - own @ odds for own, odds in zip(earned, probabilities, strict=True))

    # By the chain rule, a score moves its player's probabilities, and those the others' payoffs.
    by_probability = np.zeros((len(scores), len(scores)))
    for player, other in permutations(range(len(spans)), 2):
        pairwise = _averaged(payoffs[player], probabilities, kept=(player, other))
        by_probability[spans[player], spans[other]] = pairwise
    by_score = block_diag(*(np.diag(odds) - np.outer(odds, odds) for odds in probabilities))
    all_earned = np.concatenate(earned)
    jacobian = np.column_stack(
        [np.eye(len(scores)) - precision * by_probability @ by_score, -all_earned]
    )
    return _LogitState(probabilities, float(regret), scores - precision * all_earned, jacobian)


def _tangent(state: _LogitState, previous: Floats) -> Floats:
    """The direction of length 1 in which the residual stays zero, onward from the `previous`."""
    right_side = np.append(np.zeros(len(state.residual)), 1.0)
    tangent, *_ = np.linalg.lstsq(np.vstack([state.jacobian, previous]), right_side)
    return np.asarray(tangent / np.linalg.norm(tangent))


def _back_on_curve(payoffs: Floats, point: Floats, direction: Floats) -> Floats | None:
    """Move a point across the `direction` onto the curve. Return None if the curve is not near."""
    for _ in range(NEWTON_ITERATIONS):
        state = _logit_state(payoffs, point)
        system = np.vstack([state.jacobian, direction])
        correction, *_ = np.linalg.lstsq(system, np.append(-state.residual, 0.0))
        size = np.abs(correction).max()
        if size > MOST_CORRECTION:
            return None
        point = point + correction
        if size < NEWTON_TOLERANCE:
            return point
    return None
