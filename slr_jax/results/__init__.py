"""What a fit returns: draws, summaries and storage. Nothing here needs JAX."""
