"""From a panel to its principal components and scores."""
