from lossweave_extras import Autoregressive, Decay, InflationShock, Joe

from lossweave.testing import parametrize_with_checks


@parametrize_with_checks([Decay, Joe, Autoregressive, InflationShock])
def test_conformance(check):
    check()
