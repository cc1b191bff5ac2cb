"""The questions that a rule can ask, each answered from a mergeable summary."""
