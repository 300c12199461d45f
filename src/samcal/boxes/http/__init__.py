"""Use a web service as a black box.

`box` has `Http`, which decides what to send, when to try again, and what the label is. It sends by
`exchange`, waits by `pacing`, and words failures by `error_replies`.
"""
