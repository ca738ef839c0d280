"""Helpers that the tests share. None of them uses the code that it helps to check."""
