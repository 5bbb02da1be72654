"""`tlmp_gym/Rebidding-v0`: a new bid before every interval."""

from typing import Any

import numpy as np

from tlmp_gym.clearing.batch import Batch
from tlmp_gym.envs.bidding import DayEnv
from tlmp_gym.envs.game import Reference
from tlmp_gym.envs.observation import clipped, observation_space
from tlmp_gym.scenario.bids import PER_SIDE, PRICE
from tlmp_gym.settlement.prices import Prices, quote
from tlmp_gym.settlement.sums import market_profits

RECENT = 3  # intervals whose prices the agent sees


class RebiddingEnv(DayEnv):
    """An episode is one day, a step one interval. The arguments are those of `Bidding-v0`."""

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        system = self._game.system
        self._observer, self._unit = self._game.observers[0], int(self._player.units[0])
        self._ahead = max(system.calendar.window - 1, 1)
        self.observation_space = observation_space(4 + 2 * RECENT + self._ahead)
        true_prices = np.abs(system.fleet.truth[:, [PRICE, PER_SIDE + PRICE]])
        self._price_scale = float(true_prices.max(axis=1).mean()) or 1.0
        self._today: Batch
        self._reference: Reference | None = None

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[np.ndarray, dict[str, Any]]:
        game, day = self._game, self._begin_day(seed)
        self._today = Batch(game.system, day, game.engine)
        self._offers = game.rivals.offers(day)
        self._reference = game.reference(self._player, day, self._offers)
        self._draw = self._today.draw(0)
        self._day_ahead = self._observer.observe(day)[0, : game.system.calendar.intervals]
        self._recent = np.zeros((2, RECENT))
        self._paid_out = 0.0
        return self._observe(), {"day": int(day[0])}

    def step(self, action: np.ndarray) -> tuple[np.ndarray, float, bool, bool, dict[str, Any]]:
        game, today, player = self._game, self._today, self._player
        day, bid, t = self._present_day(), player.decode(action), today.cleared
        today.advance(player.bidding(self._offers, bid), t + 1)
        reference, priced = self._reference, today
        if reference and game.price_taker:
            priced, prices = reference.batch, reference.prices
        else:
            prices = quote(today, player.units, game.rule)
        latest = Prices(priced, player.units).lmp[0, 0, t], prices[0, 0, 0, t]
        self._recent = np.column_stack([latest, self._recent[:, :-1]])
        if today.cleared < game.system.calendar.intervals:
            reward = self._market_profit(today, prices, t)
            if reference and game.rewards_gain:
                reward -= self._market_profit(reference.batch, reference.prices, t)
            self._paid_out += reward
            return self._observe(), reward, False, False, {"bid": player.as_bid(bid[0])}
        # The last reward is all that is still owed: this interval, uplift and deviation charges.
        results = game.settle(player, today, reference)
        self._batch, self._under_way = today, False
        info = game.info(player, int(day[0]), bid[0], results[:, 0])
        return self._observe(), float(game.reward(results)[0]) - self._paid_out, True, False, info

    def _market_profit(self, batch: Batch, prices: np.ndarray, t: int) -> float:
        day = batch.system.fleet, batch.record, self._unit, prices, self._game.rule._pays_bids
        return float(market_profits(*day, t, t + 1)[0, 0])

    def _observe(self) -> np.ndarray:
        system, t = self._game.system, self._today.cleared
        # Bids close before the window is drawn, so the public forecast is that of the last one.
        depth = self._draw.depths[t - 1] if t else 0
        hours_ahead = np.minimum(np.arange(t, t + self._ahead), len(self._day_ahead) - 1)
        forecast = self._day_ahead[hours_ahead]
        expected = system.calendar.weights @ self._draw.forecasts[t - 1, :, :depth]
        forecast[:depth] = self._observer.scaling.demand(expected)
        parts = (
            [t / system.calendar.intervals],
            self._observer.state(self._today.record.units[0, t - 1] if t else system.fleet.initial),
            self._recent.ravel() / self._price_scale,
            forecast,
        )
        return clipped(np.concatenate(parts, dtype=np.float32))
