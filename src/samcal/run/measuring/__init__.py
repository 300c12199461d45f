"""Turn measured runs into answers, repeating those that are near a threshold.

`repeater` decides which runs count and which are repeated, `nearness` has the statistics for one
point, and `notes` says what the user should know. What can be measured is in `search.measures`.
"""
