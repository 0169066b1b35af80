"""The sums behind the recorded measures."""
