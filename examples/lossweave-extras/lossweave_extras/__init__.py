"""One plugin of each kind."""

from lossweave.extend import Plugin, hookimpl
from lossweave_extras.autoregressive import Autoregressive
from lossweave_extras.decay import Decay
from lossweave_extras.inflation import InflationShock
from lossweave_extras.joe import Joe

__all__ = ["Autoregressive", "Decay", "InflationShock", "Joe"]


@hookimpl
def lossweave_plugins() -> list[type[Plugin]]:
    return [Decay, Joe, Autoregressive, InflationShock]
