"""The over-dispersed Poisson bootstrap, beside the chainladder package's."""

import chainladder as cl
import numpy as np
from measure import faster, timed

import lossweave as lw

DRAWS = 10_000


def main() -> None:
    triangle = cl.load_sample("genins")
    portfolio = lw.read(triangle)

    def their_total() -> np.ndarray:
        sample = cl.BootstrapODPSample(n_sims=DRAWS, random_state=0).fit_transform(triangle)
        return np.nansum(cl.Chainladder().fit(sample).ibnr_.values, axis=(1, 2, 3))

    ours, total = timed(lambda: lw.classical.odp_bootstrap(portfolio, DRAWS).total, 7)
    theirs, peer = timed(their_total)
    assert abs(total.mean() / peer.mean() - 1) < 0.01
    assert abs(total.std() / peer.std() - 1) < 0.05
    faster("Over-dispersed Poisson bootstrap", ours, "chainladder", theirs, 10)


if __name__ == "__main__":
    main()
