"""Use a web service as a black box.

`box` has `Http`, which decides what to send, when to try again, and what the label is. It sends by
`exchange` and waits by `pacing`. `urls` and `error_replies` keep secrets out of what is stored.
"""
