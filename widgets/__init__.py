"""Reusable Qt views. They draw and emit signals; they compute nothing and open no file. Private."""
