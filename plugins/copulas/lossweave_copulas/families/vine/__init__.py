"""Regular vines: their edges, selection, density and draws."""
