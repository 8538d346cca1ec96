"""The methods that actuaries check against."""

from lossweave.classical._bootstrap import mack_bootstrap, odp_bootstrap
from lossweave.classical._expected_loss import bornhuetter_ferguson, cape_cod
from lossweave.classical._mack import mack

__all__ = ["bornhuetter_ferguson", "cape_cod", "mack", "mack_bootstrap", "odp_bootstrap"]
