"""Making cities from networks and from census areas."""
