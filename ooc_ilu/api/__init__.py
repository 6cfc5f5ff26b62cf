"""What a caller sees: `factor`, `plan` and `spilu`."""
