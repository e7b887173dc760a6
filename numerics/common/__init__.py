"""What every part needs: numbers, arrays, files, executors and results."""
