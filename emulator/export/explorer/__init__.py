"""The explorer: one offline page with a control for each input, and the model in JavaScript.

`page.py` joins the scripts in the order of its `SCRIPTS`. Data flows one way through them: an event
changes the state, and all that is on screen is then drawn from the state alone.
"""
