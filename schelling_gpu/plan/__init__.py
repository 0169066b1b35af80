"""From layers of options to a Plan. Nothing here opens a file."""
