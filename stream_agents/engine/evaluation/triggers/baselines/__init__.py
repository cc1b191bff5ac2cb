"""What `burst` compares a window with: the windows just before it, or the same time on earlier days."""
