"""Files as arrays and tables. Nothing here knows an option."""
