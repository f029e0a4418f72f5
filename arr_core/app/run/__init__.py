"""Loading a study, running its steps, and the run's folder."""
