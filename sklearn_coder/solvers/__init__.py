"""How it is minimised: the driver and its methods. Knows no estimator."""
