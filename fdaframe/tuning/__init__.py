"""Choose the open options: splits, paths of strengths, candidates and the search."""
