"""Maps and plots of the data kinds, in one style. Importing a module here imports matplotlib."""
