"""From raw maxima to the standardised sample y = -log F(x)."""
