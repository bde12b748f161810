"""The PID equation, as a controller computes it once a scan."""

from __future__ import annotations

from ...tuning.models import Block, Settings


class Pid:
    """Position form with a filtered derivative, which stops integrating at a limit."""

    def __init__(self, limits: tuple[float, float]) -> None:
        self._low, self._high = limits
        self._kc = self._ki = self._integral = 0.0
        self.restart(0.0, 0.0, 0.0)

    def tune(self, settings: Settings, block: Block, scan: float) -> None:
        """Take new settings. Without a `restart` the output bumps, as the summed error is kept."""
        if self._ki and settings.ki:
            self._integral *= settings.ki / self._ki
        self._kc, self._ki, self._kd = settings.kc, settings.ki, settings.kd
        self._b, self._c, self._series = settings.b, block.c, block.series
        # Differencing lags by half a scan, which is taken off the filter.
        lag = max(block.derivative_lag(settings) - scan / 2, 0.0)
        self._scan, self._share = scan, scan / (lag + scan)

    def restart(self, out: float, sp: float, pv: float) -> None:
        """Carry on from `out` without a bump."""
        self._first_sp = self._filtered_sp = sp
        self._filtered_pv, self._error = pv, sp - pv
        self._integral = out - self._kc * self._error

    def scan(self, sp: float, pv: float, outvoted: bool) -> float:
        """The next output. While `outvoted` at a lowest-wins selector it does not wind up."""
        out = 0.0
        if self._kd:
            pv_change = self._share * (pv - self._filtered_pv)
            sp_change = self._share * (sp - self._filtered_sp)
            self._filtered_pv += pv_change
            self._filtered_sp += sp_change
            out = self._kd * (self._c * sp_change - pv_change) / self._scan
            if self._series:
                pv = self._filtered_pv
        error = sp - pv
        growth = self._ki * self._scan * (error + self._error) / 2
        self._error = error
        out += self._kc * (error - (1 - self._b) * (sp - self._first_sp)) + self._integral
        if (out < self._high and not outvoted) if growth > 0 else out > self._low:
            self._integral += growth
            out += growth
        return (
            out if self._low <= out <= self._high else self._high if out > self._high else self._low
        )
