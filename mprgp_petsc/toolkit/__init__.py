"""What the three packages share: options, the command frame, files and collective helpers.

It serves `fetI` and `svm`, and programs that are built like them. It knows nothing of any solver.
"""
