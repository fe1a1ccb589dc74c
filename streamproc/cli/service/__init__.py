"""The commands that run a service, or set one up."""
