"""What the shipped configs catch, and how quiet they are otherwise. docs/detection.md has the method."""
