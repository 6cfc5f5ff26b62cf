"""What lights a surface, and what it radiates."""
