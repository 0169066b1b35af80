"""Reading results: datasets, summaries, exports, indices of any grid, and replays."""
