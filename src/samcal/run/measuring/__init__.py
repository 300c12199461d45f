"""Turn measured runs into answers, repeating those that are near a threshold."""
