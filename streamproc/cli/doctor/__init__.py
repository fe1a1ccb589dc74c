"""`streamproc doctor`: checks a set-up, and changes nothing in it."""
