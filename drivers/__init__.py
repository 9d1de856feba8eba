"""Wire formats, links and files. Nothing here knows of feeders or estimators."""
