"""The estimators and the engine that runs them."""
