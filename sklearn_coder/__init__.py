"""Fast sparse linear models for scikit-learn, certified by a duality gap."""
