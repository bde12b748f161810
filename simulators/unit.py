"""One process with the controls in front of it, stepped together."""

from __future__ import annotations

from ..config.schema import Site
from .controls.decoupler import Decoupler
from .controls.limiter import Limiter
from .controls.loop import SimulatedLoop
from .physics.response import Response
from .process import Process


class Unit:
    """Blocks -> decoupler -> selectors -> valves -> process -> transmitters."""

    def __init__(self, site: Site, process: Process, step: float, seed: int) -> None:
        self._step = step
        self.loops = {
            name: SimulatedLoop(site.loops[name], start, step, seed)
            for name, start in zip(process.loops, process.starts, strict=True)
        }
        self.decouplers = {
            name: Decoupler(name, group.decoupler, [self.loops[k].out for k in group.loops], step)
            for name, group in site.groups.items()
            if group.decoupler and len(group.loops) == 2 and set(group.loops) <= self.loops.keys()
        }
        self._blocks = list(self.loops.values())
        self._pairs = [
            (decoupler, [process.loops.index(loop) for loop in site.groups[name].loops])
            for name, decoupler in self.decouplers.items()
        ]
        self._limited = []
        for limit in process.limits:
            loop = self.loops[limit.loop]
            loop.limiter = Limiter(limit, loop.out, step)
            loop.watched[limit.name] = limit.start
            self._limited.append((process.loops.index(limit.loop), loop.limiter))
        self._rows = [
            (loop, [(k, Response(path, step).step) for k, path in enumerate(row) if any(path.num)])
            for loop, row in zip(self._blocks, process.plant, strict=True)
        ]

    def run(self, steps: int) -> None:
        blocks, step = self._blocks, self._step
        for block in blocks:
            block.load_settings()
        for decoupler, _ in self._pairs:
            decoupler.load_settings()
        for _step in range(steps):
            if self._pairs or self._limited:
                inputs = self._route([block.control() for block in blocks])
            else:
                inputs = [block.actuate(block.control()) for block in blocks]
            for block, paths in self._rows:
                deviation = 0.0
                for column, respond in paths:
                    deviation += respond(inputs[column])
                block.measure(deviation, step)
                block.observe()

    def _route(self, demands: list[float]) -> list[float]:
        """The plant's inputs, by way of the decouplers and selectors."""
        for decoupler, (first, second) in self._pairs:
            demands[first], demands[second] = decoupler.mix([demands[first], demands[second]])
        for column, limiter in self._limited:
            demands[column] = limiter.select(demands[column])
        inputs = []
        for block, demand in zip(self._blocks, demands, strict=True):
            low, high = block.profile.loop.out_range
            inputs.append(block.actuate(min(max(demand, low), high)))
        for column, limiter in self._limited:
            self._blocks[column].watched[limiter.name] = limiter.follow(inputs[column])
        return inputs
