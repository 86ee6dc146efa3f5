"""What customers meet: queues, waits and staffing. Start at `desk.py`, then `staffing.py`."""
