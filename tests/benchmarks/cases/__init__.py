"""Random links and networks with launch powers, their true optima, and a bench around them."""
