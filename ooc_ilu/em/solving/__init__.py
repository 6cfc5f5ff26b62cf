"""From an equation to results, under one cap."""
