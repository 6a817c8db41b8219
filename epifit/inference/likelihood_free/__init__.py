"""What ABC learns from its own simulations: summaries, an adjustment, its coverage, and a choice of model."""
