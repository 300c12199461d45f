"""Workspaces, which put the files of a mixture where a program finds them.

| kind | the program sees the mixture | files |
| --- | --- | --- |
| overlay | at the user's own path, in a mount namespace of its own | `overlay`, `namespace` |
| copy | in a scratch folder | `copies`, `scratch_file` |
| in place | in the user's own files, which are put back | `in_place`, `originals`, `restoring` |

Read `interface` first. `choosing` picks the kind, and `views` has what overlays and copies share.
All of them write `entries` by means of `writing`.
"""
