"""What a model is: its dynamics, experiments, instruments and parameter sets."""
