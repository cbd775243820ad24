"""What the edges report of their requests. Every replica listens, and nothing here is stored.

intake.py    hearing reports, and passing them on
coverage.py  whether any are missing
history.py   each version's last few minutes
"""
