"""The parts of a backtest: its cases, entries, baseline, scores and leaderboard."""
