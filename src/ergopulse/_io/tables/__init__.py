"""Tables of numbers from text, spreadsheets and arrays.

It may import `files`, `_problem` and the layers below.
"""
