"""What is checked and chosen before a search: the method, the budget and the notes.

It may import `spaces`, `design` and the layers below.
"""
