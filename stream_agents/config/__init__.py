"""The config file: its model, and a reader whose errors name the line."""
