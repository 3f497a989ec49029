"""The pages and files that people read.

`page.py` gathers a fit's results as its one-file report. Most other modules make sections of it, from the
plain pieces in `blocks.py`, and `render.py` turns those into HTML through `report.html.jinja`.

`analysis_files.py` writes the standard analysis: a page of the same pieces, its figures, and its tables in
`paper_formats.py`. It imports nothing of the model.
"""
