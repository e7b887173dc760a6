"""Time rough Heston against two peers at an equal error, its growth with the horizon, and the tails of rough models.

Run alone: python tests/benchmarks/bench_memory.py. Times are processor time on one core, warm. pyfeng is optional.
The error is that of the call at the money: the root of its squared bias plus its variance, with no variance reduction.
"""

import math
import time
from pathlib import Path

import numba
import numpy as np

from qhawkes.numerics import load_model, model_tail, simulate

EXAMPLES = Path(__file__).parents[2] / "docs" / "examples"
MODEL = load_model(EXAMPLES / "rough_heston.toml")
ORDER, KAPPA, THETA, NU, RHO, RATE = 0.6, 0.3, 0.04, 0.4, -0.7, 0.03
PRICE, GOAL = 8.336636, 0.005


def timed(work):
    start = time.process_time()
    return work(), time.process_time() - start


def ours(steps, paths, horizon=1):
    return simulate(MODEL, horizon=horizon, step=horizon / steps, paths=paths, seed=1, threads=1).final_states[:, 1]


@numba.njit(fastmath=True)
def _direct(steps, paths, random):
    """Euler's scheme with the kernel's mean over each step, the positive part under the root, and the whole sum."""
    step, logs, inputs = 1 / steps, np.zeros(paths), np.zeros(steps)
    weights = np.diff(np.arange(steps + 1.0) ** ORDER)[::-1].copy() * step ** (ORDER - 1) / math.gamma(ORDER + 1)
    for path in range(paths):
        variance = THETA
        for n in range(steps):
            kept, first = max(variance, 0.0), random.standard_normal()
            root = math.sqrt(kept * step)
            logs[path] += root * (RHO * first + math.sqrt(1 - RHO**2) * random.standard_normal()) - kept * step / 2
            inputs[n] = KAPPA * (THETA - kept) * step + NU * root * first
            variance, lagged = THETA, weights[steps - 1 - n :]
            for m in range(n + 1):
                variance += lagged[m] * inputs[m]
    return logs


def direct(steps, paths):
    return _direct(steps, paths, np.random.default_rng(1))


def error_of(logs):
    """The relative bias of the price, its standard error by a control variate, and the deviation of one plain path."""
    stock = 100 * np.exp(logs)
    payoff = np.maximum(stock - 100 * math.exp(-RATE), 0) / PRICE
    controlled = payoff - np.cov(payoff, stock)[0, 1] / stock.var() * (stock - 100)
    return controlled.mean() - 1, controlled.std() / math.sqrt(len(logs)), payoff.std()


def seconds_for_goal(name, scheme, trials):
    """The least time to the goal. If no trial is accurate enough, it is a lower bound: the last one with no bias."""
    times = []
    for steps, paths in trials:
        logs, seconds = timed(lambda: scheme(steps, paths))  # noqa: B023
        bias, error, deviation = error_of(logs)
        print(f"{name}, {steps} steps: bias {bias:+.2%} +- {error:.2%}, {seconds / paths * 1e6:.0f} us a path")
        unbiased = seconds / paths * (deviation / GOAL) ** 2
        if abs(bias) + error < GOAL:
            times.append(unbiased / (1 - (bias / GOAL) ** 2))
    return min(times, default=unbiased), bool(times)


def try_pyfeng():
    try:
        from pyfeng.heston_rough_mc import RoughHestonMcMaWu2022
    except ImportError:
        return print("pyfeng is not installed")
    for steps in (100, 1000):
        peer = RoughHestonMcMaWu2022(THETA, NU, RHO, KAPPA, THETA, 1 - ORDER, intr=RATE)
        peer.configure(1.0, n_ts=steps, n_path=200, rn_seed=1)
        with np.errstate(invalid="ignore"):
            lost = np.isnan(peer.Fast(peer.random_normals()[0])[-1]).mean()
        print(f"pyfeng, {steps} steps: the variance is NaN on {lost:.0%} of the paths")


if __name__ == "__main__":
    try_pyfeng()
    direct(2, 2)
    for steps, horizon in ((25, 1), (50, 1), (200, 1), (1000, 5), (10_000, 50)):
        ours(steps, 16, horizon)
    own, _ = seconds_for_goal("qhawkes", ours, [(25, 500_000), (50, 500_000)])
    peer, is_reached = seconds_for_goal("direct", direct, [(100, 100_000), (400, 100_000), (1600, 60_000)])
    over = "" if is_reached else "over "
    print(f"to {GOAL:.1%}: qhawkes {own:.2f} s, direct {over}{peer:.1f} s: {over}{peer / own:.0f} times faster")
    logs, seconds = timed(lambda: ours(200, 1_000_000))
    plain = np.maximum(100 * np.exp(logs) - 100 * math.exp(-RATE), 0)
    print(f"a million paths at the default step: {plain.mean():.4f} +- {plain.std() / 1e3:.4f}, in {seconds:.0f} s")
    short, long = (timed(lambda: ours(200 * horizon, 4096, horizon))[1] for horizon in (5, 50))  # noqa: B023
    print(f"ten times the horizon takes {long / short:.1f} times as long")
    for name in ("quadratic_rough_heston", "rough_zhawkes"):
        tail, seconds = timed(lambda: model_tail(load_model(EXAMPLES / f"{name}.toml")))  # noqa: B023
        print(f"{name}: mu = {tail.mu:.4f} +- {tail.error:.4f}, in {seconds:.1f} s")
