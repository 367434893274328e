"""One module for each command. They import the API inside their functions, to start quickly."""
