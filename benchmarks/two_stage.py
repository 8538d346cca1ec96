"""Two lognormal lines and a Gaussian copula from data to 10,000 draws, beside ibnr's copula_glm."""

import numpy as np
import pandas as pd
from ibnr import Triangle
from ibnr.gallery.statistical.copula_glm.model import CopulaGLM
from measure import faster, timed

import lossweave as lw


def their_triangle(portfolio: lw.Portfolio) -> Triangle:
    cells = portfolio.to_frame()
    table = pd.DataFrame(
        {
            "line_of_business": cells.line,
            "origin_period": pd.to_datetime(cells.origin.astype(str) + "-01-01").dt.date,
            "dev_lag": 12 * cells.lag,
            "eval_date": pd.to_datetime(
                (cells.origin + cells.lag - 1).astype(str) + "-12-31"
            ).dt.date,
        }
    )
    fields = {"paid_loss": cells.cumulative, "earned_premium": cells.exposure}
    long = pd.concat([table.assign(field=name, value=each) for name, each in fields.items()])
    return Triangle.from_long(long, segments=["line_of_business"])


def main() -> None:
    portfolio = lw.datasets.load("shi_frees_auto")
    model, triangle = lw.Model("cross_classified", "pairwise(gaussian)"), their_triangle(portfolio)
    ours, total = timed(lambda: model.fit(portfolio, "two_stage").simulate(10_000).total, 7)
    theirs, found = timed(
        lambda: CopulaGLM().fit(triangle).predict(n_draws=10_000, seed=0, n_boot=1000), 7
    )
    unpaid = np.asarray(found.samples)[:, -1] - portfolio.to_frame().incremental.sum()
    assert abs(total.mean() / unpaid.mean() - 1) < 0.01
    assert abs(total.std() / unpaid.std() - 1) < 0.1
    faster("Two-stage fit, 1,000 refits, 10,000 draws", ours, "ibnr", theirs, 2)


if __name__ == "__main__":
    main()
