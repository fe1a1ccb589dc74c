"""The commands that test a model and look inside it."""
