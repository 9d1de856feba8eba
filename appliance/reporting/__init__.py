"""What the pipeline tells the world, made from what the estimator knows."""
