"""Where agents live: a lattice or a network, behind one interface."""
