"""What the rule agent runs: partials in, alerts and window results out."""
