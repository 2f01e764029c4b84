"""What is known about an instrument: its model, its status messages and its clock."""
