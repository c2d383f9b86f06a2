"""What happens between the steps. Each function here takes the run, and changes its state."""
