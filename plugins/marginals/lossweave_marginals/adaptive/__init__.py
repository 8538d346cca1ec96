"""The heavy-tailed model of increments behind `lw.reserve`."""
