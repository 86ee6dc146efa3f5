"""Tests that need one row a customer.

`records.py` turns such rows into events, `routes.py` tests where customers go after service, and
`waits.py` tests the solver's waiting measures.
"""
