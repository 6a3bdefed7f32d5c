"""What a person reads: tables, descriptions, the progress bar and the HTML report.

It may import `_analysis` and the layers below.
"""
