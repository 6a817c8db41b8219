"""Markov chains, posteriors and simulated runs, for every study that samples."""
