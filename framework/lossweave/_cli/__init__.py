"""The `lossweave` command."""
