"""What is built in: code families, noise, circuits and the Ising lattice."""
