"""The five published methods, a folder each. Start with docs/papers.md."""
