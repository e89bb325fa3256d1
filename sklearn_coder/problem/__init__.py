"""What is minimised: design matrix, losses, penalty and duality gap. Knows no solver."""
