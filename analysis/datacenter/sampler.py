"""Run any range of a seed's iterations, with the same outcome wherever and in whatever order it runs."""

import threading
from typing import Any

import numpy as np

from analysis.datacenter import events, placement, rare_losses, state
from analysis.datacenter.model import Model
from analysis.datacenter.stripes import World
from analysis.datacenter.traffic import DetourPlanner

_STRIPES_PER_REUSE = 16
"""One random placement is reused for (stripes / this) iterations. Placements differ in risk by about 1 /
sqrt(stripes), so this much reuse widens the true interval by 2% at most.
"""

_REUSE_WORTH_SHARING = 500


class Sampler:
    """Runs the iterations of one model and seed. Threads may share it, and then share its placement."""

    def __init__(self, model: Model, seed: int, forks: bool) -> None:
        self._model, self._seed, self._forks = model, seed, forks
        self._planner = DetourPlanner(model.code, model.racks_per_stripe, model.single_traffic)
        self._reuse = max(1, model.stripes // _STRIPES_PER_REUSE)
        self._clocks = 2 * (model.disks + model.nodes + model.racks)
        self._lock = threading.Lock()
        self._latest: dict[int, placement.Placement] = {}

    def run(self, first: int, count: int) -> Any:
        """Return the outcomes of `count` iterations from number `first` on, a row each."""
        model, outcomes = self._model, np.zeros((count, state.OUTCOME_COLUMNS))
        scratch = state.new_scratch(model.racks, model.nodes, model.stripes, model.code.n, model.code.k)
        sample: Any = rare_losses.sample if self._forks else events.sample
        states, done = self._states(), 0
        while done < count:
            number, used = divmod(first + done, self._reuse)
            tables = self._planner.tables
            world = World(model.rules, self._placement(number), tables, model.trace, scratch)
            done += sample(*states, world, self._seed, first + done, outcomes[done:][: self._reuse - used])
            del world  # So that two placements are not held at once.
            run = states[0].run[0]
            if run["status"] == state.NEEDS_PLAN:
                self._planner.add_detour(int(run["wanted_plan"]), int(run["wanted_position"]))
            elif run["status"] == state.NEEDS_CLOCKS:
                self._clocks = 2 * len(states[0].clocks)
                states = self._states()
        return outcomes

    def _states(self) -> list[state.State]:
        sizes = self._model.racks, self._model.nodes, self._model.disks, self._clocks
        return [state.new_state(*sizes) for _ in range(1 + self._forks)]

    def _placement(self, number: int) -> placement.Placement:
        model = self._model
        arguments = model.rules, model.stripes, self._planner.tables.single, self._seed, number
        if self._reuse < _REUSE_WORTH_SHARING:
            return placement.draw(*arguments)
        with self._lock:
            if number not in self._latest:
                self._latest.clear()
                self._latest[number] = placement.draw(*arguments)
            return self._latest[number]
