"""From a scenario generator to the risk of a position: python scenarios.py [FOLDER]

The generator here is a stock whose volatility is rough and hidden. Only the prices reach sigbsde.
"""

import shutil
import subprocess
import sys
import sysconfig
import tempfile
from pathlib import Path

import numpy as np

PATHS, STEPS, HURST = 10_000, 52, 0.1
PROBLEM = """\
description: A sold put, on scenarios whose volatility is hidden
scenarios: prices.npz
position: -max(95 - s, 0)
risk: entropic(0.05)
"""


def write_scenarios(path: Path) -> None:
    rng, t = np.random.default_rng(0), np.linspace(0, 1, STEPS + 1)
    a, b = t[1:-1, None], t[1:-1]
    covariance = (a ** (2 * HURST) + b ** (2 * HURST) - abs(a - b) ** (2 * HURST)) / 2
    rough = rng.standard_normal((PATHS, STEPS - 1)) @ np.linalg.cholesky(covariance).T
    deviation = 0.2 * np.exp(0.5 * np.pad(rough, ((0, 0), (1, 0)))) / STEPS**0.5
    returns = deviation * rng.standard_normal((PATHS, STEPS)) - deviation**2 / 2
    np.savez(path, t=t, s=100 * np.exp(np.pad(returns, ((0, 0), (1, 0))).cumsum(axis=1)))


def main(named: str | None = None) -> int:
    parent = Path(named or "outputs")
    parent.mkdir(parents=True, exist_ok=True)
    folder = Path(tempfile.mkdtemp(prefix="scenarios-", dir=parent))
    write_scenarios(folder / "prices.npz")
    (folder / "put.yaml").write_text(PROBLEM)
    command = shutil.which("sigbsde", path=sysconfig.get_path("scripts")) or "sigbsde"
    return subprocess.call(
        [command, "run", f"problem={folder / 'put.yaml'}", f"hydra.run.dir={folder / 'run'}"]
    )


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:2]))
