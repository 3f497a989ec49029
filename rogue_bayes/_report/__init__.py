"""The one-file HTML report.

`page.py` gathers a fit's results and renders them through `report.html.jinja`. The other modules each make
sections of it, from the plain pieces in `blocks.py`.
"""
