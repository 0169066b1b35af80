"""Answers that take many runs or steps: drift, tipping points, fits, tables by area and replays."""
