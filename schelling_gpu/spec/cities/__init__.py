"""A city as an option's value: what it holds, and the files that keep it."""
