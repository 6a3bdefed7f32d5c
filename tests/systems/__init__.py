"""What the tests share: systems with closed forms, independent oracles, and ways to run things."""
