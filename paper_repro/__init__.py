"""The papers' figures and tables: a folder for each paper, and a script for each of them."""
