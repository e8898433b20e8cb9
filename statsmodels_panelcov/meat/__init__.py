"""The estimators, on arrays alone. Every meat here is a sum, not yet divided by n."""
