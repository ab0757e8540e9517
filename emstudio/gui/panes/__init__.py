"""The three panes: dataset, model and results."""
