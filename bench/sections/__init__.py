"""The sections of figures.py. Each measures one subject, and gives the Markdown of its blocks in the pages."""
