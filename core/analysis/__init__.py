"""Linear elasticity on a grid: optimising a design space, and comparing two shapes."""
