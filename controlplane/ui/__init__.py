"""The page at `/ui`: plain ES modules and CSS that call the API like any other client.

serving.py      the files, and the policy that they run under
static/main.js  the frame around the views
static/core/    calling the API, polling it, drawing, and values as text
static/parts/   what several views show: charts, diffs, dialogs, tables
static/views/   one screen, or one card of a screen, each
static/styles/  the colours and the layout
"""
