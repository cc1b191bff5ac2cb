"""The worker: a Faust app with a sketch agent and a rule agent, and their checkpoints."""
