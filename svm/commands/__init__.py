"""The sub-commands of mprgp-svm."""
