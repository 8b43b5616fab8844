"""The reference rover: observations and corrections in, from files or live, and a solution file out."""
