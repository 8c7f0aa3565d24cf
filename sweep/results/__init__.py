"""This package reads a store, and makes the tables, figures and exports that suit any analysis."""
