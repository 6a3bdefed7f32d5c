"""What the user asks for: the validated tables, and their meaning in plain numbers."""
