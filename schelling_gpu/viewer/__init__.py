"""`schelling-gpu view`: a live model and a result, in a browser."""
